// The wire's request-scope methods, answered in this worker.
import { ScopedError } from '../data/errors.js'
import { entryId } from '../data/rules.js'
import type { FlushOptions, SerializeOptions } from '../types/payload.js'
import type { Args } from '../wire/call.js'
import { Entries } from './entries.js'
import { arrange, scriptSafe, sizesOf } from './formats.js'
import type { Lookup } from './lookup.js'
import { LocalScope, NotYet } from './model.js'
import { Selector } from './selection.js'
import { Transfers } from './transfers.js'

export class Methods {
  readonly transfers: Transfers
  private readonly entries: Entries
  private readonly scopes = new Map<unknown, LocalScope>()

  constructor(readonly lookup: Lookup) {
    this.entries = new Entries(lookup)
    this.transfers = new Transfers(lookup)
  }

  scope(handle: unknown): LocalScope {
    const scope = this.scopes.get(handle)
    if (!scope) throw new ScopedError('scope_not_found', 'the scope has been disposed')
    return scope
  }

  /** `mayWait` is false once the call's `waitMs` is over. */
  run(method: string, args: Args, mayWait: boolean): unknown {
    if (method === 'fork') return this.fork(args)
    if (method === 'dispose') return this.scopes.delete(args.scope)
    if (method === 'acquire') return this.acquire(args)
    const { entries, transfers } = this
    const scope = this.scope(args.scope)
    const given = args as never
    switch (method) {
      case 'set':
      case 'get':
      case 'unset':
      case 'put':
      case 'remove':
        return entries[method](scope, given)
      case 'rows': {
        const reply = entries.rows(scope, given)
        transfers.markUsed(scope, args.collection as string)
        return reply
      }
      case 'include':
      case 'query':
        return transfers[method](scope, given)
      case 'query.put':
        return transfers.putQuery(scope, given)
      case 'resource.start':
        return transfers.startResource(scope, given)
      case 'resource.end':
        return transfers.endResource(scope, given)
      case 'serialize':
        return this.serialize(scope, given, mayWait)
      case 'flush':
        return this.flush(scope, given, mayWait)
      default:
        throw this.lookup.unknown('the scope is in this worker only')
    }
  }

  private fork({ parent, as }: Args) {
    this.scopes.set(as, new LocalScope(parent === undefined ? undefined : this.scope(parent)))
    return {}
  }

  private acquire({ collection, value, for: handle }: Args) {
    this.scope(handle)
    const id =
      collection === undefined ? entryId('value', value) : entryId('collection', collection)
    this.lookup.contentOf(this.lookup.onRoot(id))
    return { state: 'hit' }
  }

  private serialize(scope: LocalScope, options: SerializeOptions & Args, mayWait: boolean) {
    const selection = new Selector(this.lookup, scope).forSerialize(options, mayWait)
    const payload = scriptSafe(arrange(options.format ?? 'scope', selection), options.script)
    if (payload.length > (options.maxBytes ?? Infinity)) {
      const largest = sizesOf(selection)
        .slice(0, 3)
        .map(({ kind, id, bytes }) => `${kind} "${id}" (${bytes})`)
      const excess = `the payload is ${payload.length} bytes, over maxBytes (${options.maxBytes})`
      throw new ScopedError('over_budget', `${excess}; largest: ${largest.join(', ')}`)
    }
    const sizes = options.explain ? sizesOf(selection) : undefined
    return { payload, sizes, warnings: selection.warnings }
  }

  private flush(scope: LocalScope, options: FlushOptions, mayWait: boolean) {
    const selection = new Selector(this.lookup, scope).forFlush(options)
    const { entries, results, resources, pending, warnings } = selection
    const reply = { payload: null, pending, ...(warnings.length > 0 && { warnings }) }
    if (!options.end && entries.length + results.length + resources.length === 0) {
      if (mayWait) throw new NotYet()
      return reply
    }
    const chunk = { ...arrange('scope', selection), seq: scope.stream.seq++, done: !!options.end }
    return { ...reply, payload: scriptSafe(chunk, options.script) }
  }
}
