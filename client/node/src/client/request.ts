import { insideScope } from '../runtime/context.js'
import { messageOf, ScopedError } from '../data/errors.js'
import type { WirePart } from '../replica/fragments.js'
import type { Client } from '../types/client.js'
import type { KeyedRow, Loader, LoadOptions, PutQueryOptions, RowsLoader } from '../types/data.js'
import type {
  Explanation,
  Flushed,
  FlushedParts,
  FlushOptions,
  IncludeOptions,
  PartSize,
  ResourceOutcome,
  SerializeOptions,
} from '../types/payload.js'
import type { ForkOptions, Includable, RequestScope } from '../types/scope.js'
import { warnIfIgnored } from '../runtime/warnings.js'
import type { Args, Call, Reading } from '../wire/call.js'
import { encodeArguments } from '../wire/arguments.js'
import { BaseScope } from './base.js'
import { ShippedQuery, Write } from '../request/calls.js'
import type { Kind } from '../data/rules.js'
import type { Services } from '../request/services.js'
import { Session, SessionCall } from '../request/session.js'
import { loadOnce } from '../loading/shared.js'

interface PayloadReply {
  payload: Buffer | null
  parts?: WirePart[] | null
  pending: number
  warnings?: string[]
  sizes?: PartSize[]
}

const finished = Promise.resolve()
const nothing = () => undefined

/** A shared part always has others around it, so the result is the caller's own. */
const joined = (parts: Buffer[]) => (parts.length === 1 ? parts[0]! : Buffer.concat(parts))

/** The rules that a write inherited from the root are for the journal alone. */
function withoutRules(reply: Args): never {
  if (!reply.rules) return reply as never
  const result = { ...reply }
  delete result.rules
  return result as never
}

export class LiveScope extends BaseScope implements RequestScope {
  readonly client: Client
  readonly session: Session
  readonly handle: number
  disposed = false
  failedQueries: ShippedQuery<unknown>[] | undefined
  private gone = false
  private failure: { error: unknown } | undefined
  private children: Set<LiveScope> | undefined
  private disposers: (() => unknown)[] | undefined
  private awaited: Set<Promise<unknown>> | undefined
  private ending: Promise<void> | undefined

  constructor(
    services: Services,
    readonly parent: LiveScope | undefined,
    options: ForkOptions | undefined,
  ) {
    super()
    this.client = services.client
    this.handle = ++services.lastHandle
    this.session = parent?.session ?? new Session(services, this.handle)
    if (parent?.gone) this.disposed = this.gone = true
    else if (parent) (parent.children ??= new Set()).add(this)
    this.submit(new Write(this, 'fork', { ...options, parent: parent?.handle, as: this.handle }))
  }

  get local(): boolean {
    return this.session.link.loss !== undefined
  }

  touch(): Promise<string> {
    const { epoch } = this.session.services.connection
    return this.ask('touch', { scope: 0 }, ({ id }: { id: string }) => {
      return `${id}@${epoch ?? this.client.epoch}`
    })
  }

  include(collection: string | Includable, options?: IncludeOptions): Promise<void> {
    if (typeof (collection as Includable | undefined)?.includeIn !== 'function') {
      return this.write('include', { ...options, scope: 0, collection }, nothing)
    }
    const work = (async () => void (await (collection as Includable).includeIn(this, options)))()
    this.waitUntil(work)
    return work
  }

  includeValue(key: string, options?: IncludeOptions): Promise<void> {
    return this.write('include', { ...options, scope: 0, value: key }, nothing)
  }

  waitUntil(work: PromiseLike<unknown>): void {
    const awaited = (this.awaited ??= new Set())
    const watched: Promise<unknown> = Promise.resolve(work)
      .catch((error) => this.noteFailure(error))
      .then(() => awaited.delete(watched))
    awaited.add(watched)
  }

  async ready(): Promise<void> {
    for (let work = this.unfinished(); work; work = this.unfinished()) await Promise.all(work)
    this.throwFailure()
  }

  putQuery(id: string, data: unknown, options?: PutQueryOptions): Promise<void> {
    return this.write('query.put', { ...options, scope: 0, id, data }, nothing)
  }

  putQueryEntries(
    id: string,
    entries: readonly KeyedRow[],
    options?: PutQueryOptions,
  ): Promise<void> {
    return this.write('query.put', { ...options, scope: 0, id, entries }, nothing)
  }

  startResource(id: string): Promise<void> {
    return this.write('resource.start', { scope: 0, id }, nothing)
  }

  endResource(id: string, outcome: ResourceOutcome): Promise<void> {
    return this.write('resource.end', { ...outcome, scope: 0, id }, nothing)
  }

  ensureShared(name: string, loader: RowsLoader<unknown>, options?: LoadOptions): Promise<void> {
    const loading = this.load('collection', name, loader, options)
    return warnIfIgnored(loading, 'ensureShared', this.session.services.warn)
  }

  async loadShared<Row>(
    name: string,
    loader: RowsLoader<Row>,
    options?: LoadOptions,
  ): Promise<Row[]> {
    await this.load('collection', name, loader, options)
    return this.rows(name)
  }

  async loadSharedValue<Value>(
    key: string,
    loader: Loader<Value>,
    options?: LoadOptions,
  ): Promise<Value> {
    await this.load('value', key, loader, options)
    return (await this.get(key)) as Value
  }

  serialize(options?: SerializeOptions): Promise<Buffer> {
    return this.ship('serialize', { ...options, scope: 0 }, joined)
  }

  serializeParts(options?: SerializeOptions): Promise<Buffer[]> {
    return this.ship('serialize', { ...options, scope: 0 }, (parts) => parts)
  }

  explain(options?: SerializeOptions): Promise<Explanation> {
    return this.ship('serialize', { ...options, scope: 0, explain: true }, (parts, reply) => {
      return { payload: joined(parts), warnings: reply.warnings ?? [], sizes: reply.sizes ?? [] }
    })
  }

  flush(options?: FlushOptions): Promise<Flushed> {
    return this.ship('flush', { ...options, scope: 0 }, (parts, { pending, warnings }) => {
      return {
        payload: parts.length > 0 ? joined(parts) : null,
        pending,
        ...(warnings && { warnings }),
      }
    })
  }

  flushParts(options?: FlushOptions): Promise<FlushedParts> {
    return this.ship('flush', { ...options, scope: 0 }, (parts, { pending, warnings }) => {
      return { parts: [...parts], pending, ...(warnings && { warnings }) }
    })
  }

  fork(options?: ForkOptions): LiveScope {
    return new LiveScope(this.session.services, this, options)
  }

  withScope<T>(task: (scope: RequestScope) => T, options?: ForkOptions): Promise<Awaited<T>> {
    return this.fork(options).runAndDispose(task)
  }

  run<T>(task: (scope: RequestScope) => T): T {
    return insideScope(this, task)
  }

  async runAndDispose<T>(task: (scope: RequestScope) => T): Promise<Awaited<T>> {
    let result
    try {
      result = await insideScope(this, task)
    } catch (error) {
      await this.end()?.catch((second) => this.session.services.warn(messageOf(second)))
      throw error
    }
    const ending = this.end()
    if (ending) await ending
    return result
  }

  onDispose(disposer: () => unknown): void {
    if (!this.gone) (this.disposers ??= []).push(disposer)
    else void warnIfIgnored((async () => disposer())(), 'a disposer', this.session.services.warn)
  }

  dispose(): Promise<void> {
    const ending = this.disposed ? undefined : this.end()
    return ending ? warnIfIgnored(ending, 'dispose', this.session.services.warn) : finished
  }

  noteFailure(error: unknown): void {
    this.failure ??= { error }
    this.session.failure ??= this.failure
  }

  /** Rejects unless every write of the request, in any of its scopes, has reached the daemon. */
  async confirmWrites(): Promise<void> {
    await this.ready()
    while (this.session.unanswered > 0) await this.touch()
    if (this.session.failure) throw this.session.failure.error
    this.throwIfGone()
  }

  protected write<Result>(method: string, args: Args, reading?: Reading<Result>): Promise<Result> {
    args.scope = this.handle
    return this.submit(new Write(this, method, args, reading ?? withoutRules))
  }

  protected ask<Result>(method: string, args: Args, reading: Reading<Result>): Promise<Result> {
    args.scope = this.handle
    if (!args.transfer || args.transfer === 'never') {
      return this.submit(new SessionCall(this.session, method, args, reading))
    }
    const query = new ShippedQuery(this, args, reading)
    void this.submit(query)
    return query.outcome
  }

  private async load(kind: Kind, name: string, loader: Loader<unknown>, options?: LoadOptions) {
    this.throwIfGone()
    await loadOnce(this.session, kind, name, loader, options)
  }

  private submit<Result>(call: Call<Result>): Promise<Result> {
    try {
      this.throwIfGone()
      encodeArguments(call.method, call.args)
    } catch (error) {
      call.fail(error)
      return call.promise
    }
    this.session.link.send(call)
    return call.promise
  }

  private ship<Result>(
    method: 'serialize' | 'flush',
    args: Args,
    reading: (parts: Buffer[], reply: PayloadReply) => Result,
  ): Promise<Result> {
    if ((method === 'serialize' || args.end) && this.unfinished()) {
      return this.ready().then(() => this.ship(method, args, reading))
    }
    const failure = !this.gone && this.firstFailure()
    if (failure) return Promise.reject(failure.error)
    const { fragments, warn } = this.session.services
    // Even for a whole payload: joining cached parts costs less than reading them from the socket.
    const offered = fragments.holdings()
    args.have = offered.refs
    return this.ask(method, args, (reply: PayloadReply) => {
      const parts = fragments.resolve(
        reply.parts ?? (reply.payload ? [reply.payload] : []),
        offered,
      )
      // The journal reads a chunk from here, to know what was shipped.
      reply.parts = parts
      // Replies come in order, so by now every earlier write has been answered.
      this.throwFailure()
      if (!args.explain) reply.warnings?.forEach((warning) => warn(warning))
      return reading(parts, reply)
    })
  }

  private unfinished(): Promise<unknown>[] | undefined {
    const inherited = this.parent?.unfinished()
    return this.awaited?.size ? [...this.awaited, ...(inherited ?? [])] : inherited
  }

  private firstFailure(): { error: unknown } | undefined {
    const unheard = this.failedQueries?.find(({ outcome }) => !outcome.observed)
    return this.parent?.firstFailure() ?? this.failure ?? unheard
  }

  private throwFailure(): void {
    const failure = this.firstFailure()
    if (failure) throw failure.error
  }

  private throwIfGone(): void {
    if (this.gone) throw new ScopedError('scope_not_found', 'the scope has been disposed')
  }

  /** Undefined if there was nothing to wait for, which is the usual request. */
  private end(): Promise<void> | undefined {
    if (this.disposed) return this.gone ? undefined : this.ending
    this.disposed = true
    if (this.disposers || this.children?.size) return (this.ending = this.cleanUp())
    this.free()
  }

  private async cleanUp(): Promise<void> {
    const errors: unknown[] = []
    for (;;) {
      const [child] = this.children ?? []
      const disposer = child ? undefined : this.disposers?.pop()
      if (!child && !disposer) break
      try {
        await (child ? child.end() : disposer!())
      } catch (error) {
        errors.push(...(child ? (error as AggregateError).errors : [error]))
      }
    }
    this.free()
    if (errors.length === 0) return
    throw new AggregateError(errors, `disposers failed: ${errors.map(messageOf).join('; ')}`)
  }

  private free(): void {
    this.gone = true
    this.parent?.children?.delete(this)
    this.session.dispose(this.handle)
  }
}
