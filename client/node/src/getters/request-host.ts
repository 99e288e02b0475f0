// The cells of a request. They go through the scope's own methods, so they work the same with the
// daemon and without it. No Node import: the React hooks use this file on both sides.
import { redact } from '../data/redact.js'
import { ignore, messageOf, ScopedError } from '../data/errors.js'
import { processWide } from '../runtime/global.js'
import type { LoadOptions, RequestQuery } from '../types/data.js'
import type { IncludeOptions } from '../types/payload.js'
import type { RequestScope } from '../types/scope.js'
import { checkRows, checkSameParams, fixedCell, nameOf, NOTHING, ready } from './cell.js'
import type { Cell, CollectionSpec, Host, QuerySpec, ResourceSpec, Spec, State } from './cell.js'
import { inDevelopment } from './development.js'
import type { LoadContext } from './types.js'

/** Runs `task` when the data is first needed, and never again. */
function lazyCell(task: () => Promise<unknown>): Cell {
  let state: State | undefined
  const start = (): State => ({
    status: 'pending',
    promise: task().then(
      (data) => (state = ready(data)),
      (error: unknown) => (state = { status: 'failed', error }),
    ),
  })
  return fixedCell(() => (state ??= start()), { peek: () => state })
}

interface Held {
  spec: Spec
  cell: Cell
  owner: RequestHost
  /** For a collection: settles when the scope holds its rows, which may stay in the daemon. */
  stored?: Promise<unknown>
  /** An include hides more of it than its getter does. */
  narrowed?: boolean
  /** A result that was computed from it in this worker ships. */
  derived?: boolean
}

/** A result that was computed here ships as it is, so it could carry what such an include hides. */
function markUse(held: Held, use: 'narrowed' | 'derived'): void {
  held[use] = true
  if (!held.narrowed || !held.derived) return
  throw new ScopedError(
    'invalid_argument',
    `${nameOf(held.spec)} has a transferred live query: declare omit and pick on its getter`,
  )
}

export class RequestHost implements Host {
  /** Components see resources end in the order that they started. */
  inOrder = false
  /** Called when there is something new to flush. */
  onShippable: () => void = ignore
  /** Settles when the resources started so far have ended. Never rejects. */
  resourcesEnded: Promise<unknown> = Promise.resolve()

  readonly #held = new Map<string, Held>()
  readonly #values = new Map<string, Cell>()

  constructor(readonly scope: RequestScope) {}

  cell(spec: Spec): Cell {
    return this.#hold(spec).cell
  }

  lookUp(kind: 'value' | 'query', id: string): Cell {
    if (kind === 'query') {
      const { spec, cell } = this.#held.get(`query:${id}`) ?? {}
      // Any other result may be missing from the payload, and the two renders would differ.
      const ships = spec?.kind === 'query' && spec.definition.transfer === 'always'
      return ships && cell ? cell : fixedCell(() => NOTHING)
    }
    const cell = this.#values.get(id) ?? lazyCell(() => this.scope.get(id))
    this.#values.set(id, cell)
    return cell
  }

  async include(spec: CollectionSpec, options?: IncludeOptions): Promise<void> {
    const { id, omit, pick } = spec.definition
    if (options?.omit || options?.pick) markUse(this.#hold(spec), 'narrowed')
    await this.#store(spec)
    // The getter's redaction is repeated, since the entry may have been written by other code.
    const redaction = { omit, pick, meta: options?.meta } as IncludeOptions
    await Promise.all([
      options && this.scope.include(id, options),
      this.scope.include(id, redaction),
    ])
    this.onShippable()
  }

  /** A collection that an ancestor has is read from there, as the daemon would. */
  holderOf(key: string): Held | undefined {
    const { parent } = this.scope
    const inherits = parent && key.startsWith('collection:')
    return this.#held.get(key) ?? (inherits ? requestHost(parent).holderOf(key) : undefined)
  }

  #hold(spec: Spec): Held {
    if (this.scope.disposed) {
      throw new ScopedError(
        'scope_not_found',
        `${nameOf(spec)} belongs to a request that has ended`,
      )
    }
    const key = `${spec.kind}:${spec.definition.id}`
    const held = this.holderOf(key) ?? { spec, cell: this.#create(spec), owner: this }
    checkSameParams(held.spec, spec)
    if (held.spec !== spec && queryText(held.spec) !== queryText(spec)) {
      throw new ScopedError('conflict', `${nameOf(spec)} is the id of two different queries`)
    }
    this.#held.set(key, held)
    return held
  }

  #create(spec: Spec): Cell {
    if (spec.kind === 'query') {
      return lazyCell(() => {
        const result = this.#query(spec)
        // So that a prefetch need not be awaited. Its failure is for those who read it.
        if (spec.definition.transfer) this.scope.waitUntil(result.catch(ignore))
        return result
      })
    }
    if (spec.kind === 'resource')
      return spec.local ? fixedCell(() => NOTHING) : this.#resource(spec)
    return lazyCell(async () => {
      await this.#store(spec)
      const rows = await this.scope.rows(spec.definition.id, { redacted: true })
      return redact(rows, [spec.definition])
    })
  }

  /** Runs a loader as part of this request, and aborts it if the request ends first. */
  async #run<Data>(load: (context: LoadContext) => Data): Promise<Awaited<Data>> {
    let running: AbortController | undefined = new AbortController()
    const { signal } = running
    this.scope.onDispose(() => running?.abort())
    try {
      return await this.scope.run(() => load({ signal }))
    } finally {
      running = undefined
    }
  }

  #store(spec: CollectionSpec): Promise<unknown> {
    const held = this.#hold(spec)
    return (held.stored ??= held.owner.write(spec))
  }

  async write(spec: CollectionSpec): Promise<unknown> {
    const { id, load, key, omit, pick, secret, sync, metaVersion } = spec.definition
    if (!load) return
    const loadAll = async (context: LoadContext) => ({
      rows: checkRows(spec, await load(context)),
      meta: sync?.exportSyncState?.(),
      metaVersion,
    })
    const options = { key, omit, pick, secret } as LoadOptions
    if (spec.shared) {
      const { ttlMs, staleMs, tags } = spec.definition
      // Other visitors wait for this load, so this one's hang-up must not abort it.
      const loader = () => loadAll({ signal: new AbortController().signal })
      const shared = { ...options, ttlMs, staleMs, tags, memo: spec.loadParams }
      return this.scope.ensureShared(id, loader, shared)
    }
    const { rows, ...syncState } = await this.#run(loadAll)
    return this.scope.put(id, rows, { ...options, ...syncState, public: spec.definition.public })
  }

  async #query(spec: QuerySpec): Promise<unknown> {
    const { id, transfer = 'never', transform } = spec.definition
    const source = spec.source.definition
    const isPublic = spec.definition.public ?? (spec.shared || undefined)
    // Redacted as the payload will be: other code may have written the entry, with rules of its own.
    const query = {
      ...spec.query,
      from: source.id,
      public: isPublic,
      redacted: true,
    } as RequestQuery
    await this.#store(spec.source)
    if (!transform && !source.omit && !source.pick) {
      return (await this.scope.query({ ...query, id, transfer })).data
    }
    const { data, total } = await this.scope.query(query)
    const visible = redact(data, [source])
    const result = (transform ? transform(visible, total) : visible) ?? null
    if (transfer !== 'never') {
      markUse(this.#hold(spec.source), 'derived')
      await this.scope.putQuery(id, result, { deps: [source.id], transfer, public: isPublic })
    }
    return result
  }

  #resource({ definition }: ResourceSpec): Cell {
    const { id, load } = definition
    let turn: Promise<unknown> | undefined
    const run = async () => {
      void this.scope.startResource(id)
      const end = (outcome: { data: unknown } | { error: string }) =>
        this.scope.endResource(id, { ...outcome, public: definition.public })
      try {
        const data = await this.#run(load).catch(async (error: unknown) => {
          const message = inDevelopment() ? messageOf(error) : 'the resource failed on the server'
          await end({ error: message }).catch(ignore)
          throw error
        })
        await end({ data: data ?? null })
        return data ?? null
      } finally {
        this.onShippable()
      }
    }
    const cell = lazyCell(() => {
      // The turn is taken before the loader runs, since that may start other resources.
      let start!: (ended: Promise<unknown>) => void
      const ended = new Promise((resolve) => (start = resolve))
      this.resourcesEnded = turn = Promise.allSettled([this.resourcesEnded, ended])
      start(run())
      return ended
    })
    // Only components wait their turn: a loader that awaits a later resource would wait for ever.
    const inTurn = lazyCell(async () => {
      cell.current()
      await turn
      return cell.load()
    })
    return { ...cell, initial: () => (this.inOrder ? inTurn : cell).current() }
  }
}

const queryText = (spec: Spec) =>
  spec.kind === 'query' && JSON.stringify([spec.source.definition.id, spec.query])

export function requestHost(scope: RequestScope): RequestHost {
  const hosts = processWide('request-hosts', () => new WeakMap<RequestScope, RequestHost>())
  const host = hosts.get(scope) ?? new RequestHost(scope)
  hosts.set(scope, host)
  return host
}
