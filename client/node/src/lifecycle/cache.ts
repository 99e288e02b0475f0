import type { CacheInfo, LifecycleRequest } from './types.js'

export function pageKey(buildId: string, app: string, key: string): string {
  return `${encodeURIComponent(buildId)}:${encodeURIComponent(app)}:${key}`
}

export function checkCacheInfo({ key, ttlMs }: CacheInfo): void {
  if (typeof key !== 'string' || !(ttlMs >= 0)) {
    throw new TypeError('a beforeUseCache hook must give {key, ttlMs}: a string and milliseconds')
  }
}

export function hasCredentials({ headers }: LifecycleRequest): boolean {
  return headers.cookie !== undefined || headers.authorization !== undefined
}
