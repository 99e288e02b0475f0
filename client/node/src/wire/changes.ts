import { handled, isScopedError } from '../data/errors.js'
import type { Args } from './call.js'
import type { Link } from './link.js'

const MAX_QUEUED = 1000
const MAX_QUEUED_BYTES = 1024 * 1024
const EVERYTHING = JSON.stringify({ all: true })

/** Sends changes of shared data, and keeps the invalidations that the daemon may have missed for the next link. */
export class Changes {
  private readonly missed = new Set<string>()
  private missedBytes = 0
  private overflowed = false

  send<Result>(link: Link, method: string, args: Args): Promise<Result> {
    if (method !== 'invalidate') return link.call(method, args)
    const text = JSON.stringify(args)
    return link.call<Result>(method, args).catch((error) => {
      if (isScopedError(error, 'unavailable')) this.keep(text)
      throw error
    })
  }

  replay(link: Link): void {
    // `all` spares root entries with no TTL, so those that were kept by name still go too.
    const missed = this.overflowed ? [EVERYTHING, ...this.missed] : [...this.missed]
    this.missed.clear()
    this.missedBytes = 0
    this.overflowed = false
    for (const text of missed) handled(this.send(link, 'invalidate', JSON.parse(text)))
  }

  private keep(text: string): void {
    if (this.missed.has(text)) return
    if (this.missed.size >= MAX_QUEUED || this.missedBytes + text.length > MAX_QUEUED_BYTES) {
      this.overflowed = true
    } else {
      this.missed.add(text)
      this.missedBytes += text.length
    }
  }
}
