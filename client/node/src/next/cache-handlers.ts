// An entry of Next's `cacheHandlers`: the results of 'use cache'. Their keys hold the build's id.
import { createHash } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { invalidateTags, now, readRecord, writeRecord, type AsOf } from './cache-store.js'

interface Entry {
  value: ReadableStream<Uint8Array>
  tags: string[]
  stale: number
  /** When Next began to compute the value. */
  timestamp: number
  expire: number
  revalidate: number
}
type Stored = Omit<Entry, 'value'> & { bytes: Uint8Array }

/** Next's keys hold the function's arguments: they have no bound, and may be private. */
const pageKey = (key: string): string =>
  `next:use-cache:${createHash('sha256').update(key, 'utf16le').digest('hex')}`

/**
 * One handler serves all requests, so a write finds the read that led to it by time: `positions`
 * has each change of the daemon's `asOf`, oldest first, and when it was seen here.
 */
const positions: { asOf: AsOf | undefined; seenAt: number }[] = []
const MAX_POSITIONS = 1024

function notePosition(asOf: AsOf | undefined): void {
  if (positions.length > 0 && positions.at(-1)?.asOf === asOf) return
  if (positions.push({ asOf, seenAt: now() }) > MAX_POSITIONS) positions.shift()
}

/** The paths that lately asked for a key. They tag its record, in case one is revalidated meanwhile. */
const softTagsByKey = new Map<string, string[]>()
const MAX_SOFT_TAG_KEYS = 4096

function noteSoftTags(key: string, softTags: string[]): void {
  softTagsByKey.delete(key)
  softTagsByKey.set(key, softTags)
  if (softTagsByKey.size > MAX_SOFT_TAG_KEYS) {
    softTagsByKey.delete(softTagsByKey.keys().next().value as string)
  }
}

const writes = new Map<string, Promise<void>>()

async function write(key: string, pending: Promise<Entry>): Promise<void> {
  const { value, ...entry } = await pending
  const bytes = await buffer(value)
  const asOf = positions.findLast(({ seenAt }) => seenAt <= entry.timestamp)?.asOf
  if (asOf === undefined || entry.expire <= 0) return
  const tags = [...entry.tags, ...(softTagsByKey.get(key) ?? [])]
  await writeRecord(key, { ...entry, bytes }, { ...entry, tags, asOf })
}

export default {
  async get(cacheKey: string, softTags: string[] = []): Promise<Entry | undefined> {
    const key = pageKey(cacheKey)
    await writes.get(key)
    const { record, stale, asOf } = await readRecord<Stored>(key, softTags)
    notePosition(asOf)
    noteSoftTags(key, softTags)
    if (!record) return undefined
    const { bytes, ...entry } = record
    const value = new ReadableStream<Uint8Array>({
      start(controller) {
        controller.enqueue(bytes)
        controller.close()
      },
    })
    // A negative `revalidate` has Next serve the entry and refresh it in the background.
    return { ...entry, value, revalidate: stale ? -1 : entry.revalidate }
  },

  async set(cacheKey: string, pendingEntry: Promise<Entry>): Promise<void> {
    const key = pageKey(cacheKey)
    // A value that fails half way is not stored. Next reports that failure to its own reader.
    const written = write(key, pendingEntry).catch(() => {})
    writes.set(key, written)
    await written
    if (writes.get(key) === written) writes.delete(key)
  },

  /** The daemon checks tags on each read, so there is nothing to refresh. */
  async refreshTags(): Promise<void> {},

  /** Infinity has Next leave soft tags to `get`. */
  async getExpiration(): Promise<number> {
    return Infinity
  },

  updateTags: invalidateTags,
}
