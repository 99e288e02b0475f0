// Decides for each request between a stored page, a shared render and the app.
import { AsyncLocalStorage } from 'node:async_hooks'
import { messageOf } from '../data/errors.js'
import { isThenable, promised, type Soon } from '../runtime/promises.js'
import type { Lease, PageGetOptions, PageLookup } from '../types/pages.js'
import { Addresses, paramName } from './address.js'
import { answerFromPage, answerFromRender } from './answers.js'
import { isHtml } from './headers.js'
import { type Answer, Pass, type Render, type Visit } from './messages.js'
import { checkedRule, type Settings } from './options.js'
import { unpack } from './packed-page.js'
import { PageKey } from './page-key.js'
import { PageStore, type Report } from './page-store.js'
import { SharedRender } from './shared-render.js'
import type { PageRule } from './types.js'
import { UrlNotes } from './url-notes.js'

const MAX_WARNED_REFUSALS = 100
const UNRULED = new Pass()
const SIGNED_IN = new Pass('session')

export class Router {
  readonly store: PageStore
  readonly #addresses: Addresses
  readonly #notes = new UrlNotes()
  /** A visitor's own context may hold anything of theirs, in any library's storage. */
  readonly #inSharedContext = AsyncLocalStorage.snapshot()
  readonly #acquiring: PageGetOptions
  readonly #warned = new Set<string>()
  readonly #report: Report

  constructor(readonly settings: Settings) {
    this.#addresses = new Addresses(settings)
    this.store = new PageStore(settings.client.pages)
    const { waitMs, maxRenderMs: maxHoldMs } = settings
    this.#acquiring = { acquire: true, frozen: true, waitMs, maxHoldMs }
    this.#report = (level, message) => level === 'warn' && settings.warn(message)
  }

  keyOf(visit: Visit): PageKey {
    return new PageKey(this.settings, visit, this.#addresses.of(visit))
  }

  /** At once for a hit in the replica, and for a URL with no rule. */
  route(visit: Visit, render: Render): Soon<Answer | Pass> {
    const { settings } = this
    const { method, headers } = visit
    if ((method !== 'GET' && method !== 'HEAD') || headers.upgrade === 'websocket') return UNRULED
    const key = this.keyOf(visit)
    const rule = key.address.isPlain && this.#ruleFor(key)
    if (!rule) return UNRULED
    const { params } = rule
    if (params && key.address.kept.some((pair) => pair && !params.includes(paramName(pair)))) {
      return new Pass('params')
    }
    if (key.readHeaders().isSignedIn && rule.signedIn !== 'shell') return SIGNED_IN
    if (!settings.bypass) return this.#lookUp(key, rule, render)

    const onward = (bypasses: unknown) =>
      bypasses ? new Pass('bypass') : this.#lookUp(key, rule, render)
    const failed = (error: unknown) => {
      settings.warn(`bypass failed, so the app gets the request: ${messageOf(error)}`)
      return new Pass('bypass')
    }
    return promised(() => settings.bypass!(key.visitorRequest())).then(onward, failed)
  }

  #ruleFor(key: PageKey): PageRule | undefined {
    try {
      const given = this.settings.rule(key.address.url)
      return given ? checkedRule(given) : undefined
    } catch (error) {
      const path = key.address.pathname
      this.settings.warn(
        `rule failed for ${path}, so the app gets the request: ${messageOf(error)}`,
      )
      return undefined
    }
  }

  #lookUp(key: PageKey, rule: PageRule, render: Render): Soon<Answer | Pass> {
    // Under a refusal nobody queues for a render, but a page that is there is still served.
    const refusal = this.#notes.recall(key)
    const options = refusal ? { frozen: true } : this.#acquiring
    const found = this.store.lookUp(key.text, options, this.#report)
    if (!isThenable(found)) return this.#answer(found, key, rule, render, refusal)
    return found.then((later) => this.#answer(later, key, rule, render, refusal))
  }

  #answer(
    found: PageLookup,
    key: PageKey,
    rule: PageRule,
    render: Render,
    refusal: string | undefined,
  ): Soon<Answer | Pass> {
    const shared = found.lease && this.#start(key, rule, render, found.lease, 'body' in found)
    if (!('body' in found)) {
      return shared ? this.#readAlong(shared, key, rule, render) : new Pass(refusal ?? 'pass')
    }
    const page = unpack(found)
    if (!page) return new Pass('pass')
    if (key.join(page.varies)) {
      this.#notes.noteVaries(key.address.href, page.varies)
      return this.#lookUp(key, rule, render)
    }
    if (key.isSignedIn && !page.isShell) return SIGNED_IN
    return answerFromPage(this.settings, key, page, found)
  }

  async #readAlong(shared: SharedRender, key: PageKey, rule: PageRule, render: Render) {
    const head = await shared.head
    if (key.join(shared.varies)) {
      shared.leave()
      return this.#lookUp(key, rule, render)
    }
    if (typeof head === 'string') return new Pass(head)
    const mayBeShell = head.status === 200 && isHtml(head.headers)
    if (key.isSignedIn && !(mayBeShell && (await shared.hasHole))) {
      shared.leave()
      return SIGNED_IN
    }
    return answerFromRender(this.settings, key, head, shared)
  }

  #start(key: PageKey, rule: PageRule, render: Render, lease: Lease, isRefresh: boolean) {
    const { settings, store } = this
    const { pathname } = key.address
    // A cause that holds for a whole site is told once, with the first of its paths.
    const report: Report = (level, message) => {
      if (level !== 'warn' || this.#warned.has(message)) return
      if (this.#warned.size >= MAX_WARNED_REFUSALS) this.#warned.clear()
      this.#warned.add(message)
      settings.warn(`${pathname}: ${message}`)
    }
    const claim = store.claim(key.text, lease, report)
    const terms = { settings, notes: this.#notes, claim, rule, render, isRefresh }
    return this.#inSharedContext(() => {
      const shared = new SharedRender(terms, key)
      store.inBackground(shared.run())
      return shared
    })
  }
}
