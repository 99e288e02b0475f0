import type { Refusal } from '../data/cacheable.js'
import { messageOf } from '../data/errors.js'
import { sentBeside, type Outgoing } from '../http/outgoing.js'
import type { Claim } from '../http/page-store.js'
import { isSamePlace, middlewareRefusal, redirectTarget } from '../http/storable.js'
import type { RequestScope } from '../types/client.js'
import { findApp, urlWithin, type App } from './apps.js'
import type { Log } from './log.js'
import { bytesOf, statusOf, textOf, type Reply } from './reply.js'
import type { CacheInfo, LifecycleRequest, RenderResult, RequestContext } from './types.js'

/** A stale page has answered these already, and its refresh must be a whole page. */
const CONDITIONS = /^(range|if-(range|(none-)?match|(un)?modified-since))$/

const refused = (reason: string): Refusal => ({ cause: 'refused', reason })

export interface FillTerms {
  app: App
  log: Log
  /** The request that led to the render, and its response if middleware can have touched that. */
  context: RequestContext
  outgoing: Outgoing | undefined
  hasCredentials: boolean
  /** As `beforeUseCache` gave it. */
  cache: CacheInfo
  claim: Claim
  /** Whether a stale page is being served meanwhile. */
  isRefresh: boolean
  label: string
  /** Why it runs: `stale`, or the reason for a miss. */
  reason: string
}

/** One render for the page cache: stores its page or says why not, and ends its lease. */
export class Fill {
  constructor(readonly terms: FillTerms) {}

  /** A page for the cache is a whole one, and does not end with the visitor who asked first. */
  get request(): LifecycleRequest {
    const { context, isRefresh } = this.terms
    const named = Object.entries(context.request.headers)
    const headers = Object.fromEntries(
      named.filter(([name]) => !isRefresh || !CONDITIONS.test(name)),
    )
    return { ...context.request, headers, method: 'GET', signal: undefined }
  }

  /** Whether `settle` can end only after the page has been sent to its first visitor. */
  get awaitsResponse(): boolean {
    return !this.terms.isRefresh && this.terms.outgoing?.isHooked === true
  }

  /** Whether the page was stored. The daemon refuses one whose scope held anything personal. */
  async settle(scope: RequestScope, result: RenderResult, reply: Reply): Promise<boolean> {
    const { claim, cache, isRefresh, hasCredentials, log } = this.terms
    const { nonce } = result.context
    // What a signed-in visitor gets says nothing of the public page, so that page stays.
    const keepsStale = isRefresh && hasCredentials

    if (result.type !== 'render' || result.cacheable === false) {
      // After a failure the stale page stays. A page that is gone or private takes it along.
      const broke = result.error !== undefined && statusOf(result.error) >= 500
      const failed = broke || result.type === 'fallback' || reply.status >= 500
      if (failed) await claim.fail('the render failed')
      else
        await claim.refuse(refused('the result is not cacheable'), { keepsStale, isExpected: true })
      return false
    }
    try {
      const refusal =
        (await this.refusalOfHead(reply, nonce)) ??
        (await this.refusalOfLoop(reply).then((loop) => loop && refused(loop)))
      if (refusal) {
        await claim.refuse(refusal, { keepsStale: isRefresh, isExpected: isRefresh })
        return false
      }
    } catch (error) {
      log('warn', `the page is not stored: ${messageOf(error)}`)
      await claim.release()
      return false
    }
    const { ttlMs, staleMs, tags, keyCovers, anyStatus, follow } = cache
    const { status, headers, parts } = reply
    const policy = { ttlMs, staleMs, tags, keyCovers, anyStatus, follow }
    const options = { ...policy, scope, nonce, status, headers }
    return (await claim.store(bytesOf(parts), options, { keepsStale })) === 'stored'
  }

  /** Middleware's headers are never stored, but they decide with the page's own. */
  private async refusalOfHead({ headers, parts }: Reply, nonce?: string) {
    const { outgoing, cache } = this.terms
    if (!outgoing) return undefined
    const head = await outgoing.middlewareHead()
    if (!head)
      return refused('its response was never sent, so what middleware adds to it is unknown')
    if (head.changedStatus) return refused('middleware changed its status')
    const contains = (text: string): boolean => textOf(parts).includes(text)
    const { keyCovers } = cache
    return middlewareRefusal(sentBeside(headers, head), { keyCovers, nonce, contains })
  }

  /** Stored, a redirect to a URL with the same key would send each visitor round in a circle. */
  private async refusalOfLoop({ status, headers }: Reply) {
    if (headers.location === undefined) return undefined
    const { app, context, cache, log } = this.terms
    const { request } = context
    const origin = `http://${request.headers.host ?? 'localhost'}`
    if (!URL.canParse(origin)) return 'it redirects, and its Host is not valid'
    const from = new URL(new URL(origin).origin + app.base + request.url)
    const to = redirectTarget(status, headers, from)
    if (!to) return undefined
    if (isSamePlace(from, to)) return 'it redirects to its own URL'

    const url = to.pathname + to.search
    const host = to.host === from.host ? request.headers.host : to.host
    if (!findApp([app], url, host)) return undefined
    const next = { ...request, url: urlWithin(app, url), headers: { ...request.headers, host } }
    const target = await app.call('beforeUseCache', { ...context, request: next }, log)
    return target?.key === cache.key ? 'it redirects to a URL with the same key' : undefined
  }
}
