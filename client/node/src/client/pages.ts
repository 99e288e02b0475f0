import { isScopedError, ScopedError } from '../data/errors.js'
import { encodeValue } from '../data/json.js'
import { RenewedLease } from '../loading/lease.js'
import type { LiveScope } from './request.js'
import type { Services } from '../request/services.js'
import type {
  PageCache,
  PageGetOptions,
  PageInfo,
  PageLookup,
  PagePutOptions,
} from '../types/pages.js'
import { warnIfIgnored } from '../runtime/warnings.js'
import type { Args } from '../wire/call.js'

type Body = string | Uint8Array | readonly Uint8Array[]

export class Pages implements PageCache {
  constructor(private readonly services: Services) {}

  get(key: string, options?: PageGetOptions): Promise<PageLookup> {
    const { link } = this.services.connection
    const { maxHoldMs, ...args } = { ...options, key }
    return link.call('page.get', args, (reply: Args) => {
      const { lease } = reply
      if (lease) reply.lease = new RenewedLease(link, lease as string, args.leaseMs, maxHoldMs)
      return reply as PageLookup
    })
  }

  put(key: string, body: Body, options: PagePutOptions): Promise<{ stored: boolean }> {
    const storing = this.store(key, body, options)
    // The scope must outlive a store that nobody awaits.
    options?.scope?.onDispose?.(() => storing.catch(() => {}))
    return warnIfIgnored(storing, 'pages.put', this.services.warn)
  }

  list(options?: object): Promise<{ pages: PageInfo[]; next?: string }> {
    return this.services.connection.link.call('page.list', { ...options })
  }

  private async store(key: string, body: Body, options: PagePutOptions) {
    const lease = options?.lease as RenewedLease | undefined
    const scope = options?.scope as LiveScope | undefined
    try {
      // A handle means another scope on another connection.
      if (scope && (scope.client !== this.services.client || !scope.handle)) {
        throw new ScopedError('invalid_argument', 'scope must be a request scope of this client')
      }
      if (lease && typeof lease.id !== 'string') {
        throw new ScopedError('invalid_argument', 'lease must be one that pages.get gave')
      }
      const headers = options?.headers && encodeValue(options.headers, 'headers of page', key)
      const args = { ...options, key, body: bytesOf(body), headers }
      if (scope) await scope.confirmWrites()
      const { link } = scope?.session ?? this.services.connection
      const named = { ...args, scope: scope?.handle, lease: lease?.id }
      const result = await link.call<{ stored: boolean }>('page.put', named)
      lease?.forget()
      return result
    } catch (error) {
      const blameless = isScopedError(error, 'unavailable') || isScopedError(error, 'not_cacheable')
      // The waiters are other visitors, so they do not get this request's message.
      void lease?.release?.(blameless ? {} : { error: 'the page could not be stored' })
      throw error
    }
  }
}

function bytesOf(body: Body): Uint8Array {
  if (typeof body === 'string') return Buffer.from(body)
  return Array.isArray(body) ? Buffer.concat(body) : (body as Uint8Array)
}
