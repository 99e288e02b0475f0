// The daemon's page cache, as a lifecycle uses it. Nothing here rejects: without it, we render.
import { isScopedError, messageOf } from '../data/errors.js'
import type { PageCache, PageLookup } from '../types/pages.js'
import type { Log } from './log.js'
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

export async function lookUp(
  pages: PageCache,
  key: string,
  { acquire, nonce, waitMs }: { acquire: boolean; nonce?: string; waitMs: number },
  log: Log,
): Promise<PageLookup> {
  try {
    const found = await pages.get(key, { acquire, nonce, waitMs })
    // A request that cannot refresh a stale page renders its own.
    return acquire || found.state === 'hit' ? found : { state: 'pass' }
  } catch (error) {
    log(levelOf(error), `the page cache is not used: ${messageOf(error)}`)
    return { state: 'pass' }
  }
}

/** The client reports a lost daemon once, and a failed render is logged where it happened. */
export function levelOf(error: unknown): 'debug' | 'warn' {
  const known = ['unavailable', 'shutting_down', 'load_failed']
  return isScopedError(error) && known.includes(error.code) ? 'debug' : 'warn'
}
