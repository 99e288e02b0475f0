// A request's URL as the page cache reads it.
import { unescape } from 'node:querystring'
import type { Visit } from './messages.js'
import type { Settings } from './options.js'

const HOST = /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/i
const MAX_REMEMBERED = 1000
const MAX_REMEMBERED_LENGTH = 256
const NONE: readonly string[] = Object.freeze([])

export const paramName = (pair: string): string =>
  unescape(pair.split('=', 1)[0]!.replaceAll('+', ' '))

const firstOf = (list: unknown) => (list as string | undefined)?.split(',', 1)[0]!.trim()

export class Address {
  /** Whether its scheme, host and path mean the same to every reader. If not, it names no page. */
  readonly isPlain: boolean
  readonly origin: string
  readonly pathname: string
  /** The path and query, byte for byte but for the ignored parameters. */
  readonly target: string
  readonly href: string
  /** The query's `name=value` pairs. */
  readonly kept = NONE
  readonly ignored = NONE
  /** The key of its page with no variant, once that has been made. */
  plainKey: string | undefined
  /** Its default label, once that has been made. */
  label: string | undefined
  #url: URL
  readonly #parsedHref: string

  constructor(
    readonly scheme: string,
    readonly host: string,
    asked: string,
    { isIgnoredParam }: Settings,
  ) {
    let target = asked[0] === '/' ? asked : '/'
    const queryAt = target.indexOf('?')
    const path = queryAt < 0 ? target : target.slice(0, queryAt)
    if (queryAt >= 0) {
      const pairs = target.slice(queryAt + 1).split('&')
      this.ignored = pairs.filter((pair) => isIgnoredParam(paramName(pair)))
      this.kept = pairs.filter((pair) => !isIgnoredParam(paramName(pair)))
      target = this.kept.length > 0 ? `${path}?${this.kept.join('&')}` : path
    }
    const hasOrigin = (scheme === 'http' || scheme === 'https') && HOST.test(host)
    const url = hasOrigin ? parsed(`${scheme}://${host}${target}`) : undefined
    this.#url = url ?? new URL(`http://invalid${target}`)
    this.#parsedHref = this.#url.href
    this.isPlain = url?.pathname === path && asked[0] === '/' && !asked.includes('#')
    this.origin = this.#url.origin
    this.pathname = this.#url.pathname
    this.target = target
    this.href = this.origin + target
  }

  /** For the rule, which may have changed the last one. */
  get url(): URL {
    return this.#url.href === this.#parsedHref ? this.#url : (this.#url = new URL(this.href))
  }
}

/** Parsing a URL is a third of a hit's work, so the recent ones are kept. */
export class Addresses {
  readonly #byTarget = new Map<string, Address>()

  constructor(private readonly settings: Settings) {}

  of({ headers, isEncrypted, host: direct = '', target }: Visit): Address {
    const { trustProxy } = this.settings
    const scheme =
      (trustProxy && firstOf(headers['x-forwarded-proto'])?.toLowerCase()) ||
      (isEncrypted ? 'https' : 'http')
    const host = (trustProxy && HOST.test(direct) && firstOf(headers['x-forwarded-host'])) || direct
    const known = this.#byTarget.get(target)
    if (known?.host === host && known.scheme === scheme) return known

    const address = new Address(scheme, host, target, this.settings)
    // One with tracking parameters does not come again.
    if (address.ignored.length === 0 && host.length + target.length <= MAX_REMEMBERED_LENGTH) {
      if (this.#byTarget.size >= MAX_REMEMBERED) this.#byTarget.clear()
      this.#byTarget.set(target, address)
    }
    return address
  }
}

function parsed(href: string): URL | undefined {
  try {
    return new URL(href)
  } catch {
    return undefined
  }
}
