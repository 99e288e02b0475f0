// A nested page owns only the entries for which its payload is the newest. For all else it uses
// its parent's cells, so a change to the cart under a route also shows in the layout above it.
import { toScopeFormat, valueEntries, type KeyedPayload, type Payload } from '../browser/payload.js'
import { processWide } from '../runtime/global.js'
import { checkSameParams, fixedCell, NOTHING, ready } from './cell.js'
import type { Cell, Host, Spec, State } from './cell.js'
import { CollectionCell, queryCell, ResourceCell, type BrowserCell } from './browser-cells.js'
import { Recent } from './recent.js'
import type { PageScope } from './types.js'

type Kind = Spec['kind'] | 'value'

interface Shipped {
  /** A collection's or a resource's whole entry; the data of a query or a value. */
  entry: unknown
  at: number
  page: BrowserScope
  state?: State
}

export class BrowserScope implements PageScope, Host {
  /** Pending while the document's stream is open, and replaced at each chunk. */
  #nextChunk: State | undefined
  #announceChunk: (() => void) | undefined
  readonly #shipped = new Map<string, Shipped>()
  readonly #cells = new Recent<string, BrowserCell>((cell) => cell.inUse())
  readonly #disposers: (() => unknown)[] = []

  /** `loads` is false on the server, where the browser would not get what was loaded. */
  constructor(
    readonly parent?: Host,
    readonly loads = true,
  ) {}

  get nextChunk(): State | undefined {
    return this.#nextChunk ?? asBrowserScope(this.parent)?.nextChunk
  }

  receive(payload: Payload | KeyedPayload): this {
    const parsed = toScopeFormat(payload)
    const add = (kind: Kind, id: string, entry: unknown, at = parsed.generatedAt) => {
      const inherited = asBrowserScope(this.parent)?.find(kind, id)
      if (inherited && inherited.at > at) return
      this.#shipped.set(`${kind}:${id}`, { entry, at, page: this })
    }
    for (const entry of parsed.collections) add('collection', entry.id, entry, entry.generatedAt)
    for (const entry of parsed.resources ?? []) add('resource', entry.id, entry, entry.generatedAt)
    for (const { id, data, updatedAt } of parsed.liveQueries) add('query', id, data, updatedAt)
    for (const { id, data, generatedAt } of valueEntries(parsed))
      add('value', id, data, generatedAt)
    return this
  }

  /** Wakes what waits for a chunk, and says whether more may come. */
  expectChunks(more: boolean): void {
    this.#announceChunk?.()
    this.#nextChunk = more
      ? { status: 'pending', promise: new Promise<void>((wake) => (this.#announceChunk = wake)) }
      : undefined
  }

  find(kind: Kind, id: string): Shipped | undefined {
    return this.#shipped.get(`${kind}:${id}`) ?? asBrowserScope(this.parent)?.find(kind, id)
  }

  cell(spec: Spec): Cell {
    const key = `${spec.kind}:${spec.definition.id}`
    const ownsSource =
      spec.kind === 'query' && this.#shipped.has(`collection:${spec.source.definition.id}`)
    if (this.parent && !ownsSource && !this.#shipped.has(key)) return this.parent.cell(spec)
    const cell = this.#cells.obtain(key, () => {
      if (spec.kind === 'query') return queryCell(this, spec)
      return spec.kind === 'resource'
        ? new ResourceCell(this, spec)
        : new CollectionCell(this, spec)
    })
    checkSameParams(cell.spec, spec)
    return cell
  }

  lookUp(kind: 'value' | 'query', id: string): Cell {
    if (this.parent && !this.#shipped.has(`${kind}:${id}`)) return this.parent.lookUp(kind, id)
    const shipped = () => {
      const found = this.find(kind, id)
      return found && (found.state ??= ready(found.entry))
    }
    const initial = () => shipped() ?? this.nextChunk ?? NOTHING
    return fixedCell(() => shipped() ?? NOTHING, { initial })
  }

  onDispose(disposer: () => unknown): void {
    this.#disposers.push(disposer)
  }

  async dispose(): Promise<void> {
    const errors: unknown[] = []
    for (const disposer of this.#disposers.splice(0).reverse()) {
      try {
        await disposer()
      } catch (error) {
        errors.push(error)
      }
    }
    if (errors.length) throw new AggregateError(errors, `${errors.length} of the disposers failed`)
  }
}

/** Not `instanceof`: a page may come from another copy of this package. */
export function asBrowserScope(scope: object | undefined): BrowserScope | undefined {
  return scope && 'expectChunks' in scope ? (scope as BrowserScope) : undefined
}

/** In the browser, the scope of getters that are called without one. */
export function defaultBrowserScope(): BrowserScope {
  return processWide('default-page', () => new BrowserScope())
}
