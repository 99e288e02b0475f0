// The client's pages, as the page cache and the lifecycle use them. Nothing here rejects: without
// the store, they render.
import { isScopedError, messageOf } from '../data/errors.js'
import { pageChannel } from '../runtime/diagnostics.js'
import { isThenable, now, type Soon } from '../runtime/promises.js'
import type {
  Lease,
  PageCache,
  PageGetOptions,
  PageLookup,
  PagePutOptions,
} from '../types/pages.js'

/** `debug` is for what is expected, or is reported elsewhere. */
export type Report = (level: 'debug' | 'warn', message: string) => void

/** The client reports a lost daemon once, and a failed render is reported where it happened. */
function levelOf(error: unknown): 'debug' | 'warn' {
  const known = ['unavailable', 'shutting_down', 'load_failed']
  return isScopedError(error) && known.includes(error.code) ? 'debug' : 'warn'
}

export class PageStore {
  readonly #background = new Set<Promise<unknown>>()

  constructor(private readonly pages: PageCache) {}

  /** At once if the replica has the page. */
  lookUp(key: string, options: PageGetOptions, report: Report): Soon<PageLookup> {
    const found = now(this.pages.get(key, options))
    if (!isThenable(found)) return found
    return found.then(undefined, (error: unknown): PageLookup => {
      report(levelOf(error), `the page cache is not used: ${messageOf(error)}`)
      return { state: 'pass' }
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
  constructor(
    private readonly pages: PageCache,
    readonly key: string,
    private readonly lease: Lease,
    private readonly report: Report,
  ) {}

  /** Hands it to the next waiter, unless it has ended. */
  async release(): Promise<void> {
    await this.lease.release()
  }

  /** The stale page stays, and its refresh backs off. */
  async fail(reason: string): Promise<void> {
    this.#publish('failed', reason)
    await this.lease.release({ error: 'the render failed' })
  }

  /** All waiters go on at once. A page that is gone or private takes the stale one along. */
  async refuse(reason: string, { keepsStale = false, isExpected = false } = {}): Promise<void> {
    this.#noteRefusal(reason, isExpected ? 'debug' : 'warn')
    await this.lease.release({ pass: !keepsStale })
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

  #noteRefusal(reason: string, level: 'debug' | 'warn'): void {
    this.#publish('refused', reason)
    this.report(level, `the page is not stored: ${reason}`)
  }

  #publish(outcome: string, reason?: string): void {
    if (pageChannel.hasSubscribers) pageChannel.publish({ key: this.key, outcome, reason })
  }
}
