// What Next's two cache interfaces share: records kept as pages in the daemon. A read or write that
// fails is a miss, never a failed request.
//
// No lease is taken: Next often reads a key and never writes it, with no hook to say so, and other
// workers would wait for nothing. A write instead names the `asOf` of the read that led to it, and
// the daemon drops it if its key or a tag was invalidated in between.
import { AsyncLocalStorage } from 'node:async_hooks'
import { deserialize, serialize } from 'node:v8'
import { isScopedError, sharedClient } from '../index.js'

/** A year, the `expire` of Next's 'max' profile. Memory pressure evicts a record long before. */
const MAX_LIFE_MS = 365 * 86_400_000
/** The rest of that life is stale: a soft invalidation removes a record that has no stale time. */
const MAX_FRESH_MS = MAX_LIFE_MS / 2
const MAX_BUILD_BYTES = 64 << 20

/** The clock of Next's timestamps. Reading `Date.now()` would end a prerender. */
export const now = (): number => performance.timeOrigin + performance.now()

/** Keeps the client's clocks out of Next's prerenders, and requests out of its long-lived timers. */
const outsideRender = AsyncLocalStorage.snapshot()
const call = <Result>(method: string, args: Record<string, unknown>): Promise<Result> =>
  outsideRender(() => sharedClient().call<Result>(method, args))

/** A position in the daemon's history of invalidations. */
export type AsOf = string

export interface Lookup<Stored> {
  record?: Stored
  stale?: boolean
  /** Absent if the daemon did not answer. */
  asOf?: AsOf
}

export interface Terms {
  /** In seconds, as Next counts. */
  revalidate?: number | false
  expire?: number
  tags: readonly string[]
  asOf?: AsOf
}

/** A build must not read or change the live site's cache, so it shares data within each worker. */
export const isBuilding = (): boolean => process.env.NEXT_PHASE === 'phase-production-build'
const built = new Map<string, Buffer>()
let builtBytes = 0

const reported = new Set<string>()
function warnOnce(error: unknown): void {
  const cause = isScopedError(error) ? error.code : 'other'
  if (reported.has(cause)) return
  reported.add(cause)
  process.emitWarning(`scoped-ssr: Next's cache was bypassed: ${String(error)}`)
}

/** `checkTags` are the tags that the reader knows and the writer may not have. */
export async function readRecord<Stored>(
  key: string,
  checkTags: readonly string[],
): Promise<Lookup<Stored>> {
  try {
    const { state, body, asOf } = isBuilding()
      ? { state: 'hit', body: built.get(key), asOf: 'build' }
      : await call<{ state: string; body?: Buffer; asOf: AsOf }>('page.get', {
          key,
          checkTags,
          asOf: true,
        })
    return { record: body && (deserialize(body) as Stored), stale: state === 'stale', asOf }
  } catch (error) {
    warnOnce(error)
    return {}
  }
}

export async function writeRecord(key: string, record: unknown, terms: Terms): Promise<void> {
  const { revalidate, expire = Infinity, tags, asOf } = terms
  const freshMs = typeof revalidate === 'number' ? revalidate * 1000 : Infinity
  const lifeMs = Math.ceil(Math.max(1, Math.min(expire * 1000, MAX_LIFE_MS)))
  const ttlMs = Math.ceil(Math.max(1, Math.min(freshMs, lifeMs, MAX_FRESH_MS)))
  const staleMs = lifeMs - ttlMs
  try {
    // Records hold Buffers and Maps, which V8's format keeps.
    const body = serialize(record)
    if (!isBuilding()) {
      const page = { key, body, ttlMs, staleMs, tags: [...new Set(tags)], asOf, public: true }
      await call('page.put', page)
    } else if ((builtBytes += body.length) <= MAX_BUILD_BYTES) {
      built.set(key, body)
    }
  } catch (error) {
    warnOnce(error)
  }
}

/**
 * With `durations`, Next allows stale records for `expire` more seconds. The daemon cannot count
 * those down, so unless they cover the longest life the records go at once.
 */
export async function invalidateTags(
  tags: readonly string[],
  durations?: { expire?: number },
): Promise<void> {
  if (tags.length === 0) return
  if (isBuilding()) return built.clear()
  const soft = durations !== undefined && (durations.expire ?? Infinity) * 1000 >= MAX_LIFE_MS
  try {
    await outsideRender(() => sharedClient().invalidate({ tags, soft }))
  } catch (error) {
    // The client replays it before anything else when the daemon is back.
    if (!isScopedError(error, 'unavailable')) throw error
  }
}
