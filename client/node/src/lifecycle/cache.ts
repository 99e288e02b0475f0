// The daemon's page cache, as a lifecycle uses it. Nothing here rejects: without it, we render.
import { isScopedError, messageOf } from '../data/errors.js'
import type { PageCache, PageLookup } from '../types/pages.js'
import type { Log } from './log.js'
import type { CacheInfo, LifecycleRequest } from './types.js'

/** A call's deadline starts after its wait, so a long wait would hide a frozen daemon. */
const WAIT_SLICE_MS = 1000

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
    if (!acquire) {
      const found = await pages.get(key, { nonce })
      // This request cannot refresh a stale page, so it renders its own.
      return found.state === 'hit' ? found : { state: 'pass' }
    }
    for (let left = waitMs; ; left -= WAIT_SLICE_MS) {
      const started = performance.now()
      const found = await pages.get(key, { acquire, nonce, waitMs: Math.min(left, WAIT_SLICE_MS) })
      // An early "pass" says that the page is not cacheable, and a late one that the wait ran out.
      const ranOut = found.state === 'pass' && performance.now() - started > 0.9 * WAIT_SLICE_MS
      if (!ranOut || left <= WAIT_SLICE_MS) return found
    }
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
