// What this worker has learned about each URL from its responses.
import { BoundedMap, Weighed } from '../data/bounded.js'
import type { PageKey } from './page-key.js'

export const MAX_VARIANTS = 64
const MAX_BYTES = 4 * 1024 * 1024
const NOTE_BYTES = 600

interface Variant {
  until: number
  /** Absent for one that was stored. */
  refusal?: string
}

class Note extends Weighed {
  varies: readonly string[] = []
  readonly variants = new Map<string, Variant>()
}

const bytesOf = (variant: string) => 100 + 2 * variant.length

export class UrlNotes {
  readonly #notes = new BoundedMap<Note>(MAX_BYTES)

  /** Joins to the key the headers that its URL varies by. Gives the refusal that it is under, if any. */
  recall(key: PageKey): string | undefined {
    const note = this.#notes.size > 0 ? this.#notes.peek(key.address.href) : undefined
    if (!note) return undefined
    note.wasUsed = true
    key.join(note.varies)
    const variant = note.variants.get(key.variant)
    if (variant) return variant.refusal && variant.until > Date.now() ? variant.refusal : undefined
    return key.variant && !this.#hasRoom(note) ? 'variants' : undefined
  }

  noteVaries(href: string, names: readonly string[]): void {
    if (names.length === 0) return
    const note = this.#obtain(href)
    note.varies = [...new Set([...note.varies, ...names])]
  }

  /** A variant takes one of its URL's places for `forMs`. The page with no variant needs none. */
  noteVariant(href: string, variant: string, forMs: number, refusal?: string): void {
    if (!variant && !refusal) return
    const note = this.#obtain(href)
    const isNew = !note.variants.has(variant)
    note.variants.set(variant, { until: Date.now() + forMs, refusal })
    if (isNew) note.charge(bytesOf(variant))
  }

  #hasRoom(note: Note): boolean {
    if (note.variants.size < MAX_VARIANTS) return true
    const now = Date.now()
    for (const [variant, { until }] of note.variants) {
      if (until > now) continue
      note.variants.delete(variant)
      note.charge(-bytesOf(variant))
    }
    return note.variants.size < MAX_VARIANTS
  }

  #obtain(href: string): Note {
    const known = this.#notes.peek(href)
    if (known) return known
    const note = new Note()
    note.charge(NOTE_BYTES + 2 * href.length)
    this.#notes.set(href, note)
    return note
  }
}
