// The methods that write and read entries. Each takes decoded arguments and gives the wire's result.
import { keysOf } from '../data/path.js'
import { ScopedError } from '../data/errors.js'
import { type Encoded, encodeValue } from '../data/json.js'
import { entryId, type Rules, rulesAfter } from '../data/rules.js'
import type { EntryOptions, PutOptions, PutResult, RowKey } from '../types/data.js'
import type { Args } from '../wire/call.js'
import type { Lookup } from './lookup.js'
import type { Content, Entry, LocalScope } from './model.js'
import { contentOfEntries, entriesOf, keyedContent, showsKey, upserted, without } from './rows.js'

type SetArgs = EntryOptions & { key: string; value: unknown }
type PutArgs = PutOptions & { collection: string; rows?: unknown; entries?: unknown }

export class Entries {
  constructor(private readonly lookup: Lookup) {}

  set(scope: LocalScope, args: SetArgs): PutResult {
    const base = this.lookup.find(scope, entryId('value', args.key))
    if (!this.conditionsHold(base, args)) return { stored: false }
    const rules = rulesAfter(this.lookup.inheritedRules(base), { ...args, key: undefined })
    this.store(scope, base.id, { data: args.value }, rules)
    return { stored: true }
  }

  put(scope: LocalScope, args: PutArgs): PutResult {
    const id = entryId('collection', args.collection)
    const isEdit = args.replace === false
    const base = isEdit ? this.lookup.pin(scope, id) : this.lookup.find(scope, id)
    const before = isEdit ? this.editable(base) : undefined
    if (!this.conditionsHold(base, args)) return { stored: false }
    const rules = rulesAfter(this.lookup.inheritedRules(base), args)
    if (args.entries) rules.key = undefined
    let content = args.entries
      ? contentOfEntries(id, args.entries)
      : keyedContent(id, args.rows, rules.key)
    if (isEdit && !content.keys) throw this.lacksKeys(base)
    if (before) content = this.merged(base, before, content, rules)
    content.meta = args.meta ?? before?.meta
    content.metaVersion = args.metaVersion ?? before?.metaVersion
    this.store(scope, id, content, rules)
    return { stored: true, count: countOf(content) }
  }

  unset(scope: LocalScope, args: { key: string }): boolean {
    return scope.entries.delete(entryId('value', args.key))
  }

  remove(scope: LocalScope, args: { collection: string; keys?: RowKey[] }): { count: number } {
    const id = entryId('collection', args.collection)
    if (!args.keys) {
      const count = countOf(scope.entries.get(id)?.content)
      scope.entries.delete(id)
      return { count }
    }
    const base = this.lookup.pin(scope, id)
    const before = this.editable(base)
    if (!before || countOf(before) === 0) return { count: 0 }
    if (!before.keys) throw this.lacksKeys(base)
    const content = without(id, before, args.keys)
    const count = countOf(before) - countOf(content)
    if (count > 0) this.store(scope, id, content, rulesAfter(this.lookup.inheritedRules(base), {}))
    return { count }
  }

  get(scope: LocalScope, args: { key: string }): Encoded | null {
    const entry = this.lookup.pin(scope, entryId('value', args.key))
    if (entry.absent && !this.lookup.loadOf(entry)) return null
    return encodeValue(this.lookup.contentOf(entry).data, entry.id)
  }

  rows(scope: LocalScope, args: { collection: string; ifVersion?: number }): Args {
    const entry = this.lookup.pin(scope, entryId('collection', args.collection))
    const { data, meta, metaVersion } = this.lookup.contentOf(entry)
    const { id, version } = entry
    if (version !== undefined && version === args.ifVersion) return { version }
    const text = (value: unknown) => (value === undefined ? value : encodeValue(value, id))
    const rules = this.lookup.knownRulesOf(entry)
    return { version, rows: text(data), meta: text(meta), metaVersion: text(metaVersion), rules }
  }

  private conditionsHold(base: Entry, { ifExists, ifVersion }: EntryOptions): boolean {
    if (!ifExists && ifVersion === undefined) return true
    if (base.absent) return !ifExists && ifVersion === 0
    if (!this.lookup.exists(base)) throw this.lookup.missing(base)
    return ifVersion === undefined || ifVersion === base.version
  }

  private editable(base: Entry): Content | undefined {
    if (base.absent) return undefined
    const content = this.lookup.contentOf(base)
    this.lookup.rulesOf(base)
    return content
  }

  /** Also sets `rules.key`: the base's path stays if it leads to every new key. */
  private merged(base: Entry, before: Content, changes: Content, rules: Rules): Content {
    if (!before.keys) {
      if (countOf(before) === 0) return changes
      if (!base.holder || rules.key === undefined) throw this.lacksKeys(base)
      return upserted(base.id, keyedContent(base.id, before.data, rules.key), changes)
    }
    const path = this.lookup.rulesOf(base).key
    const spell = (path: unknown) => JSON.stringify(keysOf(path))
    if (path !== undefined && rules.key !== undefined && spell(path) !== spell(rules.key)) {
      throw new ScopedError('invalid_argument', `${base.id} has another key`)
    }
    const agrees = entriesOf(changes).every(({ key, value }) => showsKey(value, key, path))
    rules.key = agrees ? path : undefined
    return upserted(base.id, before, changes)
  }

  /** The root's entry may have computed keys, which the daemon does not send. */
  private lacksKeys({ id, holder }: Entry): ScopedError {
    if (!holder) return this.lookup.unknown(`the keys of ${id} are not known here`)
    return new ScopedError('invalid_argument', `${id} has no key, so its rows cannot be told apart`)
  }

  private store(scope: LocalScope, id: string, content: Content, rules: Rules): void {
    const entry: Entry = { id, holder: scope, content, rules }
    const before = scope.entries.get(id) ?? scope.pins.get(id)
    if (before?.content && this.fingerprint(before) === this.fingerprint(entry)) {
      if (before.holder === scope) return
      entry.copyOf = before.copyOf ?? before
    }
    scope.entries.set(id, entry)
  }

  private fingerprint(entry: Entry): string {
    const { data, meta, metaVersion, keys, metadata } = entry.content!
    const { secret, omit, pick, key } = this.lookup.knownRulesOf(entry) ?? {}
    const paths = [omit, pick, key === undefined ? key : [key]].map((list) => list?.map(keysOf))
    return JSON.stringify([data, meta, metaVersion, keys, metadata, secret, paths])
  }
}

function countOf(content: Content | undefined): number {
  return (content?.data as unknown[] | undefined)?.length ?? 0
}
