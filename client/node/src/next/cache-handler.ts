// Next's `cacheHandler`: prerendered pages and routes, `fetch` results and `unstable_cache`.
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { invalidateTags, isBuilding, now, readRecord, writeRecord } from './cache-store.js'
import type { AsOf } from './cache-store.js'

interface CacheControl {
  revalidate: number | false
  expire?: number
}

interface CachedValue {
  kind: string
  headers?: Record<string, unknown>
  revalidate?: number
}

interface Entry {
  value: CachedValue | null
  lastModified: number
  cacheControl?: CacheControl
}

interface ReadContext {
  kind?: string
  tags?: string[]
  softTags?: string[]
  revalidate?: number | false
}

/** Keys have 4096 bytes at most. A longer one keeps its start, for `scopectl page list`. */
const MAX_READABLE_KEY = 1000
const buildIds = new Map<string, string>()

/** Given a deployment id, Next makes BUILD_ID a constant, so a build is named by both. */
function buildIdIn(serverDistDir: string): string {
  let id = buildIds.get(serverDistDir)
  if (id === undefined) {
    id = readFileSync(join(serverDistDir, '../BUILD_ID'), 'utf8').trim()
    buildIds.set(serverDistDir, id)
  }
  const deployment = process.env.NEXT_DEPLOYMENT_ID
  return deployment ? `${id}@${deployment}` : id
}

/** Next has no flag for "stale": it serves and refreshes an entry that is past `revalidate`. */
function asStale(entry: Entry, revalidate: number | false | undefined): Entry {
  const aged = (seconds: number): number =>
    Math.min(entry.lastModified, now() - (seconds + 1) * 1000)
  if (entry.value?.kind === 'FETCH') {
    return { ...entry, lastModified: aged(revalidate || entry.value.revalidate || 0) }
  }
  return { ...entry, lastModified: aged(1), cacheControl: { ...entry.cacheControl, revalidate: 1 } }
}

/** Next makes one of these for each request. */
export default class CacheHandler {
  readonly #prefix: string
  /** This request's first read of each key: no render that it writes began before that. */
  readonly #reads = new Map<string, { asOf?: AsOf; softTags: string[] }>()

  constructor({ dev, serverDistDir }: { dev?: boolean; serverDistDir: string }) {
    this.#prefix = `next:${dev || isBuilding() ? 'development' : buildIdIn(serverDistDir)}:`
  }

  #pageKey(key: string): string {
    if (key.length <= MAX_READABLE_KEY) return this.#prefix + key
    const digest = createHash('sha256').update(key).digest('hex')
    return `${this.#prefix}${key.slice(0, MAX_READABLE_KEY)}#${digest}`
  }

  async get(key: string, context: ReadContext): Promise<Entry | null> {
    const { tags = [], softTags = [], revalidate, kind } = context
    const found = await readRecord<Entry>(this.#pageKey(key), [...tags, ...softTags])
    // Images have no tags, and their handler lives as long as the process.
    if (kind !== 'IMAGE' && !this.#reads.has(key)) {
      this.#reads.set(key, { asOf: found.asOf, softTags })
    }
    if (!found.record) return null
    return found.stale ? asStale(found.record, revalidate) : found.record
  }

  async set(
    key: string,
    value: CachedValue | null,
    { tags = [], cacheControl }: { tags?: string[]; cacheControl?: CacheControl },
  ): Promise<void> {
    const read = this.#reads.get(key)
    // What was invalidated during a render that began without the daemon is unknown.
    if (read && read.asOf === undefined) return
    const isFetch = value?.kind === 'FETCH'
    if (isBuilding() && !isFetch) return
    const headers = value?.headers ?? {}
    if (Object.keys(headers).some((name) => name.toLowerCase() === 'set-cookie')) return

    const pageTags = String(headers['x-next-cache-tags'] ?? '').split(',')
    const entry: Entry = { value, lastModified: now(), cacheControl }
    await writeRecord(this.#pageKey(key), entry, {
      revalidate: isFetch ? value.revalidate : cacheControl?.revalidate,
      expire: cacheControl?.expire,
      tags: [...tags, ...(read?.softTags ?? []), ...pageTags.filter(Boolean)],
      asOf: read?.asOf,
    })
  }

  revalidateTag(tags: string | string[], durations?: { expire?: number }): Promise<void> {
    return invalidateTags([tags].flat(), durations)
  }

  resetRequestCache(): void {}
}
