// The methods that write and read entries. Each takes decoded arguments and gives the wire's result.
import { ScopedError } from '../errors.js'
import { encodeValue } from '../json.js'
import { entryId, type Rules, rulesAfter } from '../scope/rules.js'
import type { EntryOptions, PutOptions, PutResult, RowKey } from '../types/data.js'
import type { Args } from '../wire/call.js'
import type { Lookup } from './lookup.js'
import type { Content, Entry, LocalScope } from './model.js'
import { contentOfEntries, keyedContent, upserted, without } from './rows.js'

type SetArgs = EntryOptions & { key: string; value: unknown }
type PutArgs = PutOptions & { collection: string; rows?: unknown; entries?: unknown }

export class Entries {
  constructor(private readonly lookup: Lookup) {}

  set(scope: LocalScope, args: SetArgs): PutResult {
    const id = entryId('value', args.key)
    if (!this.conditionsHold(scope, id, args)) return { stored: false }
    const rules = rulesAfter(this.ownRules(scope, id), { ...args, key: undefined })
    this.store(scope, id, { data: args.value }, rules)
    return { stored: true }
  }

  put(scope: LocalScope, args: PutArgs): PutResult {
    const id = entryId('collection', args.collection)
    if (!this.conditionsHold(scope, id, args)) return { stored: false }
    const base = args.replace === false ? this.keyedBase(scope, id) : undefined
    const rules = rulesAfter(base?.rules ?? this.ownRules(scope, id), args)
    if (args.entries) rules.key = undefined
    let content = args.entries
      ? contentOfEntries(id, args.entries)
      : keyedContent(id, args.rows, rules.key)
    if (args.replace === false && !content.keys) throw needsKeys(id)
    if (base) content = upserted(id, base.content, content)
    content.meta = args.meta ?? base?.content.meta
    content.metaVersion = args.metaVersion ?? base?.content.metaVersion
    this.store(scope, id, content, rules)
    return { stored: true, count: (content.data as unknown[]).length }
  }

  unset(scope: LocalScope, args: { key: string }): boolean {
    return scope.entries.delete(entryId('value', args.key))
  }

  remove(scope: LocalScope, args: { collection: string; keys?: RowKey[] }): { count: number } {
    const id = entryId('collection', args.collection)
    const countOf = (content?: Content) => (content?.data as unknown[] | undefined)?.length ?? 0
    if (!args.keys) {
      const count = countOf(scope.entries.get(id)?.content)
      scope.entries.delete(id)
      return { count }
    }
    const base = this.keyedBase(scope, id)
    if (!base) return { count: 0 }
    const content = without(id, base.content, args.keys)
    const count = countOf(base.content) - countOf(content)
    if (count > 0) this.store(scope, id, content, base.rules)
    return { count }
  }

  get(scope: LocalScope, args: { key: string }): Buffer | null {
    const entry = this.lookup.pin(scope, entryId('value', args.key))
    if (entry.absent && !this.lookup.loadOf(entry)) return null
    return encodeValue(this.lookup.contentOf(entry).data, entry.id)
  }

  rows(scope: LocalScope, args: { collection: string; ifVersion?: number }): Args {
    const entry = this.lookup.pin(scope, entryId('collection', args.collection))
    const { data, meta, metaVersion } = this.lookup.contentOf(entry)
    const { id, version } = entry
    scope.used.add(args.collection)
    if (version !== undefined && version === args.ifVersion) return { version }
    const text = (value: unknown) => (value === undefined ? value : encodeValue(value, id))
    return { version, rows: text(data), meta: text(meta), metaVersion: text(metaVersion) }
  }

  private conditionsHold(scope: LocalScope, id: string, options: EntryOptions): boolean {
    if (!options.ifExists && options.ifVersion === undefined) return true
    const entry = this.lookup.find(scope, id)
    if (entry.absent) return false
    if (!this.lookup.exists(entry)) throw this.lookup.missing(entry)
    return options.ifVersion === undefined || options.ifVersion === entry.version
  }

  private ownRules(scope: LocalScope, id: string): Rules | undefined {
    const own = scope.entries.get(id)
    return own && this.lookup.rulesOf(own)[0]
  }

  private keyedBase(scope: LocalScope, id: string): { content: Content; rules: Rules } | undefined {
    const entry = this.lookup.pin(scope, id)
    if (entry.absent) return undefined
    const content = this.lookup.contentOf(entry)
    const [rules, ...more] = this.lookup.rulesOf(entry)
    if (more.length > 0) throw this.lookup.unknown(`the redaction of ${id} is not known here`)
    if (content.keys) return { content, rules: rules! }
    throw entry.shared ? this.lookup.unknown(`the keys of ${id} are not known here`) : needsKeys(id)
  }

  private store(scope: LocalScope, id: string, content: Content, rules: Rules): void {
    const entry: Entry = { id, shared: false, content, rules }
    const before = scope.entries.get(id)
    if (!before?.content || fingerprint(before) !== fingerprint(entry)) scope.entries.set(id, entry)
  }
}

function fingerprint({ content, rules }: Entry): string {
  const { data, meta, metaVersion, keys, metadata } = content!
  return JSON.stringify([data, meta, metaVersion, keys, metadata, rules])
}

function needsKeys(id: string): ScopedError {
  return new ScopedError('invalid_argument', `${id} has no key, so its rows cannot be told apart`)
}
