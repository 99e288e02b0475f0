// The methods that say what a payload is to carry: includes, query results and resources.
import { runQuery } from '../data/query.js'
import { messageOf, ScopedError } from '../data/errors.js'
import { type Encoded, encodeValue } from '../data/json.js'
import { entryId, type Kind, type Rules } from '../data/rules.js'
import type { PutQueryOptions, RequestQuery } from '../types/data.js'
import type { IncludeOptions } from '../types/payload.js'
import type { Lookup } from './lookup.js'
import type { Entry, Listing, LocalScope, Result } from './model.js'
import { contentOfEntries, entriesOf } from './rows.js'

type IncludeArgs = IncludeOptions & { collection?: string; value?: string }
type PutQueryArgs = PutQueryOptions & { id: string; data?: unknown; entries?: unknown }

interface QueryReply {
  data: Encoded
  total: number
  rules?: Rules
}

export class Transfers {
  private order = 0

  constructor(private readonly lookup: Lookup) {}

  include(scope: LocalScope, { collection, value, omit, pick, meta = true }: IncludeArgs): true {
    if ((collection === undefined) === (value === undefined)) {
      throw new ScopedError('invalid_argument', 'include takes a collection or a value')
    }
    const kind = collection === undefined ? 'value' : 'collection'
    const name = (collection ?? value)!
    this.refuseSecret(this.lookup.find(scope, entryId(kind, name)))
    this.lookup.pin(scope, entryId(kind, name))
    const listing = this.listing(scope, kind, name)
    if (listing.includes.push({ omit, pick, meta }) === 1) listing.order = ++this.order
    return true
  }

  markUsed(scope: LocalScope, collection: string): void {
    this.listing(scope, 'collection', collection).used = true
  }

  query(scope: LocalScope, query: RequestQuery & { rules?: boolean }): QueryReply {
    if (query.transfer && query.transfer !== 'never' && query.id === undefined) {
      throw new ScopedError('invalid_argument', 'query: transfer needs an id')
    }
    const source = this.lookup.pin(scope, entryId('collection', query.from))
    const rows = this.lookup.contentOf(source).data as unknown[]
    let answer
    try {
      answer = runQuery(rows, query)
    } catch (error) {
      throw new ScopedError('invalid_argument', `query: ${messageOf(error)}`)
    }
    this.recordAnswer(scope, query, answer.data)
    const rules = query.rules ? this.lookup.rulesOf(source) : undefined
    return { data: encodeValue(answer.data, source.id), total: answer.total, rules }
  }

  recordAnswer(scope: LocalScope, query: RequestQuery, data: unknown): void {
    const { id, from, transfer = 'never' } = query
    if (id === undefined) return
    const source = this.lookup.pin(scope, entryId('collection', from))
    if (transfer !== 'never') this.refuseSecret(source)
    this.record(scope, { id, data, transfer, deps: new Map([[from, source]]), query })
    if (transfer === 'auto' && !query.where && !query.select) this.markUsed(scope, from)
  }

  putQuery(scope: LocalScope, args: PutQueryArgs): true {
    const { id, transfer = 'auto' } = args
    const content = args.entries ? contentOfEntries(`query ${id}`, args.entries) : undefined
    const deps: Result['deps'] = new Map()
    for (const name of transfer === 'never' ? [] : (args.deps ?? [])) {
      const entry = this.lookup.find(scope, entryId('collection', name))
      this.refuseSecret(entry)
      deps.set(name, this.lookup.exists(entry) ? this.lookup.pin(scope, entry.id) : undefined)
    }
    const data = content ? content.data : args.data
    this.record(scope, { id, data, entries: content && entriesOf(content), transfer, deps })
    return true
  }

  startResource(scope: LocalScope, { id }: { id: string }): true {
    if (scope.resources.has(id))
      throw new ScopedError('conflict', `resource "${id}" has already started`)
    scope.resources.set(id, { id, order: ++this.order })
    return true
  }

  endResource(scope: LocalScope, args: { id: string; data?: unknown; error?: string }): true {
    const { id, data, error } = args
    if (error !== undefined && data !== undefined) {
      throw new ScopedError('invalid_argument', 'resource.end takes data or an error')
    }
    const resource = scope.resources.get(id)
    if (!resource) throw new ScopedError('not_found', `resource "${id}" was not started`)
    if (resource.outcome) throw new ScopedError('conflict', `resource "${id}" has already ended`)
    resource.outcome = error === undefined ? { data } : { error }
    resource.endOrder = ++this.order
    return true
  }

  private listing(scope: LocalScope, kind: Kind, name: string): Listing {
    const id = entryId(kind, name)
    if (!scope.listings.has(id)) {
      scope.listings.set(id, { kind, name, order: ++this.order, used: false, includes: [] })
    }
    return scope.listings.get(id)!
  }

  /** A result that is not transferred still replaces an earlier one. */
  private record(scope: LocalScope, result: Omit<Result, 'order'>): void {
    const earlier = scope.results.get(result.id)
    if (result.transfer === 'never' && !earlier) return
    scope.results.set(result.id, { ...result, order: earlier?.order ?? ++this.order })
  }

  /** Where the rules are not known yet, the payload checks again. */
  private refuseSecret(entry: Entry): void {
    if (this.lookup.hides(entry)) throw secretRefusal(entry)
  }
}

export function secretRefusal(entry: Entry): ScopedError {
  return new ScopedError('invalid_argument', `${entry.id} is secret, and cannot be shipped`)
}
