// Whether a shared render may be stored, and for how long, from its head alone.
import { cookieName, type Refusal, refusalOf } from '../data/cacheable.js'
import { isNonce } from '../data/page.js'
import type { PageHeaders } from '../types/pages.js'
import { paramName } from './address.js'
import { itemsOf, mediaTypeOf, noncesIn, valuesOf } from './headers.js'
import type { Head } from './messages.js'
import type { Settings } from './options.js'
import { redirectTarget } from './storable.js'
import type { PageRule } from './types.js'

/** These say what form of a page is wanted, and never who wants it. */
const MAY_JOIN_KEY = new Set(
  `accept origin rsc next-router-state-tree next-router-prefetch next-router-segment-prefetch
  next-url x-inertia hx-request hx-boosted turbo-frame x-requested-with`.split(/\s+/),
)
const NO_BODY = Buffer.alloc(0)

export interface Lifetime {
  ttlMs: number
  staleMs: number
}

const variedBy = (headers: PageHeaders) => itemsOf(headers.vary).map((name) => name.toLowerCase())

/** The names in a response's `Vary` that join its URL's key. */
export function joiningNames(headers: PageHeaders): string[] {
  return variedBy(headers).filter((name) => MAY_JOIN_KEY.has(name))
}

export function judge(
  { status, headers }: Head,
  href: string,
  rule: PageRule,
  settings: Settings,
): Lifetime | Refusal {
  const notFoundTtlMs = status === 404 || status === 410 ? rule.notFoundTtlMs : undefined
  if (redirectsToItself({ status, headers }, new URL(href), settings)) {
    const reason =
      'it redirects to its own URL, but for the scheme, port or ignored parameters ' +
      '(behind a TLS proxy, set trustProxy)'
    return { cause: 'redirect', reason }
  }
  const released = (checked: PageHeaders, keyCovers?: string[]) => {
    const anyStatus = notFoundTtlMs !== undefined
    return refusalOf({ key: '', status, headers: checked, body: NO_BODY, keyCovers, anyStatus })
  }
  if (released({})) return { cause: 'status', reason: `its status is ${status}` }

  const [cookie] = valuesOf(headers['set-cookie'])
  if (cookie !== undefined) {
    const name = JSON.stringify(cookieName(cookie))
    const reason = `it has a Set-Cookie header for ${name}: set no cookie for a visitor who has none`
    return { cause: 'set-cookie', reason }
  }
  const directives = itemsOf(headers['cache-control']).map((item) => item.toLowerCase())
  const binding = directives.filter(
    (item) => !rule.overrideCacheControl || !/^(private|no-store)\b/.test(item),
  )
  const forbidden = released({ 'cache-control': binding })
  if (forbidden) return forbidden

  const { varyHeaders, sessionHeaders, languages } = settings
  const met = ['cookie', 'accept-encoding', ...sessionHeaders, ...varyHeaders]
  if (languages.length > 0) met.push('accept-language')
  const unmet = variedBy(headers).find(
    (name) => name === '*' || !(met.includes(name) || MAY_JOIN_KEY.has(name)),
  )
  if (unmet) {
    return {
      cause: 'vary',
      reason: `Vary names ${JSON.stringify(unmet)}, which vary.headers lacks`,
    }
  }
  if (headers['content-encoding'] !== undefined) {
    return { cause: 'encoding', reason: 'it has a Content-Encoding that was not asked for' }
  }
  if (!noncesIn(headers).every(isNonce)) {
    return { cause: 'nonce', reason: 'its CSP nonce is not 16 or more base64 characters' }
  }
  if (mediaTypeOf(headers) === 'text/event-stream') {
    return { cause: 'endless', reason: 'it is an event stream' }
  }
  if (notFoundTtlMs !== undefined) return { ttlMs: notFoundTtlMs, staleMs: 0 }
  if (rule.ttlMs !== undefined) return { ttlMs: rule.ttlMs, staleMs: rule.staleMs ?? 0 }
  return declaredLifetime(directives, headers, rule)
}

function declaredLifetime(directives: string[], headers: PageHeaders, rule: PageRule) {
  const msOf = (name: string) => {
    const item = directives.find((each) => each.startsWith(`${name}=`))
    if (item === undefined) return undefined
    return 1000 * Math.min(Number(/=("?)(\d+)\1$/.exec(item)?.[2] ?? 0), 2 ** 31)
  }
  const ttlMs = (msOf('s-maxage') ?? msOf('max-age') ?? 0) - 1000 * ageOf(headers)
  const mustRevalidate = directives.some((item) => /^(must|proxy)-revalidate$/.test(item))
  const staleMs = rule.staleMs ?? (mustRevalidate ? 0 : (msOf('stale-while-revalidate') ?? 0))
  if (ttlMs > 0) return { ttlMs, staleMs }
  const reason = 'its rule has no ttlMs, and it has no s-maxage or max-age that is still running'
  return { cause: 'lifetime', reason }
}

/** The seconds that a response has already spent in another cache. */
export function ageOf(headers: PageHeaders): number {
  const [age = ''] = itemsOf(headers.age)
  return /^\d+$/.test(age) ? Number(age) : 0
}

/** Stored, such a redirect would send each visitor round in a circle. */
function redirectsToItself({ status, headers }: Head, from: URL, settings: Settings): boolean {
  const to = redirectTarget(status, headers, from)
  const queryOf = ({ search }: URL) =>
    search
      .slice(1)
      .split('&')
      .filter((pair) => !settings.isIgnoredParam(paramName(pair)))
      .join('&')
  return (
    to?.hostname === from.hostname && to.pathname === from.pathname && queryOf(to) === queryOf(from)
  )
}
