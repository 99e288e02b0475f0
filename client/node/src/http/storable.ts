// What keeps a page out of the cache that the daemon cannot see in the page itself.
import { cookieName, type Refusal } from '../data/cacheable.js'
import type { PageHeaders } from '../types/pages.js'
import { itemsOf, noncesIn, valuesOf, varyBeyond } from './headers.js'

/** Compression and CORS middleware vary only what they themselves add to each response. */
const VARY_MET_BY_MIDDLEWARE = ['accept-encoding', 'origin']

interface Page {
  keyCovers?: readonly string[]
  /** The nonce that the cache replaces for each response. */
  nonce?: string
  contains(text: string): boolean
}

/** Why the headers that middleware gave a page's response forbid sharing it, if they do. */
export function middlewareRefusal(headers: PageHeaders, page: Page): Refusal | undefined {
  const [cookie] = valuesOf(headers['set-cookie']).map(cookieName)
  if (cookie !== undefined)
    return { cause: 'set-cookie', reason: `middleware set a cookie, ${JSON.stringify(cookie)}` }

  const directive = itemsOf(headers['cache-control'])
    .map((item) => /^(private|no-store|no-cache)(?![\w-])/i.exec(item)?.[0])
    .find(Boolean)
  if (directive)
    return { cause: 'cache-control', reason: `middleware set Cache-Control: ${directive}` }

  const covered = [...VARY_MET_BY_MIDDLEWARE, ...(page.keyCovers ?? [])]
  const [varied] = itemsOf(headers.vary).includes('*') ? ['*'] : varyBeyond(headers.vary, covered)
  if (varied)
    return {
      cause: 'vary',
      reason: `middleware set Vary: ${varied}, which keyCovers does not cover`,
    }

  for (const nonce of noncesIn(headers)) {
    if (nonce !== page.nonce && page.contains(nonce)) {
      const reason = "it holds the nonce of middleware's CSP, which is not context.nonce"
      return { cause: 'nonce', reason }
    }
  }
  return undefined
}

/** Where a response to a request for `from` redirects, if it does. */
export function redirectTarget(status: number, headers: PageHeaders, from: URL): URL | undefined {
  const [location] = valuesOf(headers.location)
  if (status < 300 || status > 399 || location === undefined) return undefined
  return URL.canParse(location, from.href) ? new URL(location, from) : undefined
}

/** Scheme and port do not count: behind a proxy, a worker sees neither as the visitor does. */
export function isSamePlace(a: URL, b: URL): boolean {
  return a.hostname === b.hostname && a.pathname === b.pathname && a.search === b.search
}
