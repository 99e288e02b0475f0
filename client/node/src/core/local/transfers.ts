// The methods that say what a payload is to carry: includes, query results and resources.
import { runQuery } from '../../browser/query.js'
import { messageOf, ScopedError } from '../errors.js'
import { encodeValue } from '../json.js'
import { entryId } from '../scope/rules.js'
import type { PutQueryOptions, RequestQuery } from '../types/data.js'
import type { IncludeOptions } from '../types/payload.js'
import type { Lookup } from './lookup.js'
import type { Entry, LocalScope, Result } from './model.js'
import { contentOfEntries, entriesOf } from './rows.js'

type IncludeArgs = IncludeOptions & { collection?: string; value?: string }
type PutQueryArgs = PutQueryOptions & { id: string; data?: unknown; entries?: unknown }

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
    scope.includes.push({ kind, name, omit, pick, meta })
    return true
  }

  query(scope: LocalScope, query: RequestQuery): { data: Buffer; total: number } {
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
    return { data: encodeValue(answer.data, source.id), total: answer.total }
  }

  recordAnswer(scope: LocalScope, query: RequestQuery, data: unknown): void {
    const { id, from, transfer = 'never' } = query
    if (id === undefined) return
    const deps = new Map([[from, this.lookup.pin(scope, entryId('collection', from))]])
    this.record(scope, { id, data, transfer, deps, query })
    if (transfer === 'auto' && !query.where && !query.select) scope.used.add(from)
  }

  putQuery(scope: LocalScope, args: PutQueryArgs): true {
    const { id, transfer = 'auto' } = args
    const content = args.entries ? contentOfEntries(`query ${id}`, args.entries) : undefined
    const deps = new Map<string, Entry>()
    for (const name of args.deps ?? []) {
      deps.set(name, this.lookup.pin(scope, entryId('collection', name)))
    }
    const data = content ? content.data : args.data
    this.record(scope, { id, data, entries: content && entriesOf(content), transfer, deps })
    return true
  }

  startResource(scope: LocalScope, { id }: { id: string }): true {
    if (!scope.resources.has(id)) scope.resources.set(id, { id, startOrder: ++this.order })
    return true
  }

  endResource(scope: LocalScope, args: { id: string; data?: unknown; error?: string }): true {
    const { id, data, error } = args
    if (error !== undefined && data !== undefined) {
      throw new ScopedError('invalid_argument', 'resource.end takes data or an error')
    }
    this.startResource(scope, args)
    const resource = scope.resources.get(id)!
    if (resource.outcome) throw new ScopedError('conflict', `resource "${id}" has already ended`)
    resource.outcome = error === undefined ? { data } : { error }
    resource.endOrder = ++this.order
    return true
  }

  private record(scope: LocalScope, result: Result): void {
    if (result.transfer !== 'never') result.deps.forEach((entry) => this.refuseSecret(entry))
    scope.results.set(result.id, result)
  }

  /** Where the rules are not known yet, the payload checks again. */
  private refuseSecret(entry: Entry): void {
    if (this.lookup.knownRulesOf(entry)?.some((rules) => rules.secret)) throw secretRefusal(entry)
  }
}

export function secretRefusal(entry: Entry): ScopedError {
  return new ScopedError('invalid_argument', `${entry.id} is secret, and cannot be shipped`)
}
