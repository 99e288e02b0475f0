// The client's pages, as the page cache and the lifecycle use them. Nothing here rejects: without
// the store, they render.
import type { Refusal } from '../data/cacheable.js'
import { isScopedError, messageOf } from '../data/errors.js'
import { pageId } from '../data/names.js'
import type { Release } from '../loading/lease.js'
import { type Tallies, talliesOf } from '../replica/tallies.js'
import {
  isTraced,
  lookupChannel,
  pageChannel,
  publishLookup,
  renderTracing,
  traced,
} from '../runtime/diagnostics.js'
import { isThenable, now, type Soon } from '../runtime/promises.js'
import type { PageCache, PagePutOptions } from '../types/client.js'
import type { Lease, PageGetOptions, PageLookup } from '../types/pages.js'

/** `debug` is for what is expected, or is reported elsewhere. */
export type Report = (level: 'debug' | 'warn', message: string) => void

export type Found = PageLookup & { reason?: string }

/** The client reports a lost daemon once, and a failed render is reported where it happened. */
function levelOf(error: unknown): 'debug' | 'warn' {
  const known = ['unavailable', 'shutting_down', 'load_failed']
  return isScopedError(error) && known.includes(error.code) ? 'debug' : 'warn'
}

export class PageStore {
  readonly #background = new Set<Promise<unknown>>()
  /** A client from the first release of this package has none. */
  readonly #tallies: Tallies | undefined

  constructor(private readonly pages: PageCache) {
    this.#tallies = talliesOf(pages)
  }

  /** Options for `lookUp` with which a miss tells its reason. */
  askingWhy(options: PageGetOptions): PageGetOptions {
    return this.#tallies ? Object.assign(options, { why: true }) : options
  }

  /** Once for each request. The key's text is made only if somebody listens. */
  count(key: { text: string }, label: string, outcome: string): void {
    this.#tallies?.count('route', label, outcome)
    if (lookupChannel.hasSubscribers) publishLookup(pageId(key.text), label, outcome)
  }

  noteBypass(key: string, reason: string, why: string): void {
    this.#tallies?.noteBypass(key, reason, why)
  }

  /** At once if the replica has the page. */
  lookUp(key: string, options: PageGetOptions, report: Report): Soon<Found> {
    const found = now(this.pages.get(key, options))
    if (!isThenable(found)) return found
    return found.then(undefined, (error: unknown): Found => {
      report(levelOf(error), `the page cache is not used: ${messageOf(error)}`)
      return {
        state: 'pass',
        reason: isScopedError(error, 'unavailable') ? 'unavailable' : 'error',
      }
    })
  }

  claim(key: string, lease: Lease, report: Report): Claim {
    return new Claim(this.pages, key, lease, report)
  }

  /** Takes work that outlives its request, and does not reject. */
  inBackground(work: Promise<unknown>): void {
    const tracked = work.finally(() => this.#background.delete(tracked))
    this.#background.add(tracked)
  }

  async settled(): Promise<void> {
    while (this.#background.size) await Promise.all(this.#background)
  }
}

/** The right to store one page, and the ways in which that ends. */
export class Claim {
  #outcome: string | undefined

  constructor(
    private readonly pages: PageCache,
    readonly key: string,
    private readonly lease: Lease,
    private readonly report: Report,
  ) {}

  /** Runs the render that is to end this claim. */
  trace<T>(label: string, reason: string, render: () => Promise<T>): Promise<T> {
    if (!isTraced(renderTracing)) return render()
    const trace = { kind: 'page', name: this.key, label, reason }
    return traced(renderTracing, trace, render, () => this.#outcome ?? 'rendered')
  }

  /** Hands it to the next waiter, unless it has ended. */
  async release(): Promise<void> {
    await this.lease.release()
  }

  /** The stale page stays, and its refresh backs off. `why` holds nothing of the app's own words. */
  async fail(reason: string, why = reason): Promise<void> {
    this.#publish('failed', reason)
    await this.#release({ error: 'the render failed', why })
  }

  /** All waiters go on at once. A page that is gone or private takes the stale one along. */
  async refuse(
    { cause, reason }: Refusal,
    { keepsStale = false, isExpected = false } = {},
  ): Promise<void> {
    this.#noteRefusal(reason, isExpected ? 'debug' : 'warn')
    await this.#release({ pass: !keepsStale, reason: cause, why: reason })
  }

  /** The store refuses a page whose scope held anything personal. */
  async store(
    body: readonly Uint8Array[],
    options: Omit<PagePutOptions, 'lease'>,
    { keepsStale = false } = {},
  ): Promise<'stored' | 'outdated' | 'refused'> {
    try {
      // A refusal under the lease would take the stale page along.
      const lease = keepsStale && (options.status ?? 200) < 500 ? undefined : this.lease
      const { stored } = await this.pages.put(this.key, body, { ...options, lease })
      const outcome = stored ? 'stored' : 'outdated'
      this.#publish(outcome)
      return outcome
    } catch (error) {
      const isExpected = keepsStale && isScopedError(error, 'not_cacheable')
      this.#noteRefusal(messageOf(error), isExpected ? 'debug' : levelOf(error))
      return 'refused'
    } finally {
      await this.lease.release()
    }
  }

  #release(how: Release): Promise<boolean> {
    return this.lease.release(how)
  }

  #noteRefusal(reason: string, level: 'debug' | 'warn'): void {
    this.#publish('refused', reason)
    this.report(level, `the page is not stored: ${reason}`)
  }

  #publish(outcome: string, reason?: string): void {
    this.#outcome = outcome
    if (pageChannel.hasSubscribers) pageChannel.publish({ key: this.key, outcome, reason })
  }
}
