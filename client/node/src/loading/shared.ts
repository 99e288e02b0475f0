import { isScopedError, messageOf, ScopedError } from '../data/errors.js'
import { RenewedLease } from './lease.js'
import { checkArguments } from '../request/arguments.js'
import type { Loader, LoadOptions } from '../types/data.js'
import type { Args } from '../wire/call.js'
import { DEFAULT_WAIT_MS } from '../wire/link.js'
import { decodeMembers, encodeArguments } from '../wire/arguments.js'
import { type Loaded, runLoader } from './loaders.js'
import { entryId, type Kind, type Rules, rulesAfter } from '../data/rules.js'
import type { Session } from '../request/session.js'

interface Grant {
  state: 'hit' | 'stale' | 'miss' | 'pass'
  lease?: string
  rules?: Args
}

/** One request's use of one shared entry: takes part in loading it once, and has it pinned. */
export class SharedLoad {
  readonly id: string
  /** What the caller declared. */
  readonly declared: Rules
  /** Those of the pinned version, where the daemon has told them. */
  pinnedRules: Rules | undefined
  /** The loader's result, if it ran for this request. */
  loaded: Loaded | undefined
  /** Whether the request can read the entry by now. */
  settled = false
  readonly done: Promise<void>
  private readonly entryOptions: Args
  private readonly runKey: string

  constructor(
    private readonly session: Session,
    private readonly kind: Kind,
    private readonly name: string,
    private readonly loader: Loader<unknown>,
    readonly options: LoadOptions,
  ) {
    const { ttlMs, staleMs, key, secret, omit, pick } = checkArguments('load', options)
    this.id = entryId(kind, name)
    this.runKey = JSON.stringify([this.id, options.memo])
    this.declared = rulesAfter(undefined, options)
    this.entryOptions = { ttlMs, staleMs, secret, omit, pick }
    Object.assign(this.entryOptions, kind === 'value' ? { key: name } : { collection: name, key })
    // The local backend looks this load up, so it must be registered before it begins.
    session.loads!.set(this.id, this)
    this.done = this.acquire()
  }

  /** Runs the loader with no lease, or joins a run of it. */
  async loadHere(passed = false): Promise<Loaded> {
    const { runs } = this.session.services
    const waitMs = this.options.waitMs ?? DEFAULT_WAIT_MS
    const loaded = await runs.share(this.runKey, () => this.run(), waitMs, passed)
    return (this.loaded ??= loaded)
  }

  private run(): Promise<Loaded> {
    return runLoader(this.kind, this.name, this.loader)
  }

  private async acquire(): Promise<void> {
    const { session, kind, name } = this
    const { memo, waitMs, leaseMs, maxHoldMs } = this.options
    const grant = await session.call<Grant>('acquire', {
      scope: 'root',
      [kind]: name,
      for: session.handle,
      memo,
      waitMs,
      leaseMs,
      rules: true,
    })
    if (grant.rules) {
      this.pinnedRules = decodeMembers(grant.rules)
      session.services.rootRules.remember(this.id, this.pinnedRules)
    }
    const lease = grant.lease && new RenewedLease(session.link, grant.lease, leaseMs, maxHoldMs)
    if (grant.state === 'pass') await this.keepToRequest(await this.loadHere(true))
    else if (lease && grant.state === 'stale') this.refresh(lease)
    else if (lease) await this.fill(lease)
    this.settled = true
  }

  private refresh(lease: RenewedLease): void {
    this.loadAndStore(lease).catch((error) => {
      this.session.services.warn(`refreshing ${this.id} failed: ${messageOf(error)}`)
    })
  }

  /** What is written under the lease is pinned, even if it is not stored. */
  private async fill(lease: RenewedLease): Promise<void> {
    const { loaded, stored } = await this.loadAndStore(lease)
    this.loaded = loaded
    if (stored) this.pinnedRules = this.declared
  }

  private async loadAndStore(lease: RenewedLease): Promise<{ loaded: Loaded; stored: boolean }> {
    const { link, services } = this.session
    try {
      const loaded = await services.runs.start(this.runKey, () => this.run(), true)
      const tags = [...(this.options.tags ?? []), ...loaded.tags]
      const args = this.writeOf(loaded, { scope: 'root', lease: lease.id, tags })
      const { stored } = await link.call<{ stored: boolean }>(this.method, args).catch((error) => {
        if (isScopedError(error, 'unavailable')) return { stored: false }
        throw error
      })
      lease.forget()
      return { loaded, stored }
    } catch (error) {
      void lease.release({ error: messageOf(error) })
      throw error
    }
  }

  /** It counts as personal: a page made from it would follow nothing, and so never go stale. */
  private async keepToRequest(loaded: Loaded): Promise<void> {
    const { session } = this
    const { secret, omit, pick } = rulesAfter(session.services.rootRules.of(this.id), this.options)
    const own = { scope: session.handle, public: false, ttlMs: undefined, staleMs: undefined }
    await session.call(this.method, this.writeOf(loaded, { ...own, secret, omit, pick }))
  }

  private get method(): string {
    return this.kind === 'value' ? 'set' : 'put'
  }

  private writeOf(loaded: Loaded, more: Args): Args {
    return { ...encodeArguments(this.method, { ...this.entryOptions, ...more }), ...loaded.content }
  }
}

/** A request loads each shared entry once, however often it asks; after a failure it may try again. */
export function loadOnce(
  session: Session,
  kind: Kind,
  name: string,
  loader: Loader<unknown>,
  options: LoadOptions = {},
): Promise<void> {
  const loads = (session.loads ??= new Map())
  const earlier = loads.get(entryId(kind, name))
  if (earlier) {
    if (earlier.options.memo === options.memo) return earlier.done
    throw new ScopedError('conflict', `${earlier.id} was loaded with another memo`)
  }
  const load = new SharedLoad(session, kind, name, loader, options)
  void load.done.catch(() => loads.delete(load.id)).then(() => session.loadEnded())
  return load.done
}
