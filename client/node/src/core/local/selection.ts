// Decides what a payload carries, and redacts it. The formats only arrange what this gives.
import { redact } from '../../browser/redact.js'
import { ScopedError } from '../errors.js'
import { entryId, type Kind, redacts } from '../scope/rules.js'
import type { KeyedRow, Path, Redaction } from '../types/data.js'
import type { FlushOptions, SerializeOptions } from '../types/payload.js'
import type { Lookup } from './lookup.js'
import {
  type Content,
  type Entry,
  type LocalScope,
  NotYet,
  type Resource,
  type Result,
} from './model.js'
import { secretRefusal } from './transfers.js'

export interface ShippedEntry {
  kind: Kind
  name: string
  entry: Entry
  /** Redacted. */
  content: Content
  whole: boolean
  keyPath?: Path
  why: string
}

export interface ShippedResult {
  id: string
  /** Redacted. */
  data: unknown
  entries?: KeyedRow[]
  keyPath?: Path
  why: string
}

export interface Selection {
  entries: ShippedEntry[]
  results: ShippedResult[]
  resources: Required<Pick<Resource, 'id' | 'outcome'>>[]
  warnings: string[]
}

interface Wanted {
  kind: Kind
  name: string
  why: string
}

export class Selector {
  private readonly lineage: LocalScope[]

  constructor(
    private readonly lookup: Lookup,
    private readonly scope: LocalScope,
  ) {
    this.lineage = scope.lineage()
  }

  forSerialize(options: SerializeOptions, mayWait: boolean): Selection {
    const resources = this.resources()
    const pending = resources.find((resource) => !resource.outcome)
    const loading = this.included().find((wanted) => this.isLoading(wanted))
    if (options.waitMs && (pending || loading)) {
      if (mayWait) throw new NotYet()
      const what = loading ? idOf(loading) : `resource "${pending!.id}"`
      throw new ScopedError('timeout', `${what} was not ready in ${options.waitMs} ms`)
    }
    const entries = this.wantedBy(options)
      .filter((wanted) => this.isAllowedBy(options.only, wanted))
      .map((wanted) => this.ship(wanted))
    const carried = new Map(entries.map((shipped) => [shipped.entry.id, shipped]))
    const results = options.queries === false ? [] : this.shipResults(this.results(), carried)
    const ended = resources.filter((resource) => resource.outcome) as Selection['resources']
    return { entries, results, resources: ended, warnings: this.changesSinceShipped() }
  }

  /** Also takes what it selects as shipped, once nothing can fail any more. */
  forFlush({ order, end }: FlushOptions): Selection & { pending: number } {
    const { stream } = this.scope
    const entries = this.included()
      .filter((wanted) => !stream.entries.has(idOf(wanted)))
      .filter((wanted) => end || this.lookup.exists(this.find(wanted)))
      .map((wanted) => this.ship(wanted))
    const carried = new Map(stream.entries)
    for (const { entry, whole } of entries) carried.set(entry.id, { entry, whole })
    const fresh = this.results().filter((result) => !stream.results.has(result))
    const results = this.shipResults(fresh, carried)
    const unshipped = this.resources().filter(({ id }) => !stream.resources.has(id))
    const resources = dueResources(unshipped, order, end)

    stream.entries = carried
    for (const result of fresh) stream.results.add(result)
    for (const { id } of resources) stream.resources.add(id)
    const pending = unshipped.length - resources.length
    return { entries, results, resources, warnings: this.changesSinceShipped(), pending }
  }

  /** Takes note of a chunk that the daemon made. */
  noteShipped(entries: Omit<Wanted, 'why'>[], resourceIds: string[]): void {
    const { stream } = this.scope
    for (const wanted of entries) {
      const entry = this.lookup.pin(this.scope, idOf(wanted))
      const rules = this.lookup.knownRulesOf(entry)
      const whole = Boolean(rules && ![...rules, ...this.includesOf(wanted)].some(redacts))
      stream.entries.set(entry.id, { entry, whole })
    }
    for (const result of this.results()) stream.results.add(result)
    for (const id of resourceIds) stream.resources.add(id)
  }

  private wantedBy({ format, collections = 'included', only }: SerializeOptions): Wanted[] {
    if (format === 'values') return this.visibleValues(only)
    const wanted = this.included().filter(({ kind }) => kind === 'value' || collections !== 'none')
    for (const name of collections === 'used' ? this.scope.used : []) {
      const used: Wanted = { kind: 'collection', name, why: 'used' }
      if (this.includesOf(used).length === 0 && !this.isSecret(this.find(used))) wanted.push(used)
    }
    return wanted
  }

  private visibleValues(only: SerializeOptions['only']): Wanted[] {
    if (only !== 'request') throw this.lookup.unknown("the root's values are not in this worker")
    const ids = new Set(this.lineage.flatMap((scope) => [...scope.entries.keys()]))
    return [...ids]
      .filter((id) => id.startsWith('value '))
      .map((id): Wanted => ({ kind: 'value', name: JSON.parse(id.slice(6)), why: 'visible' }))
      .filter((wanted) => !this.isSecret(this.find(wanted)))
  }

  private included(): Wanted[] {
    const includes = this.lineage.flatMap((scope) => scope.includes)
    const distinct = new Map(includes.map((include) => [idOf(include), include]))
    return [...distinct.values()].map(({ kind, name }) => ({ kind, name, why: 'included' }))
  }

  private includesOf({ kind, name }: Omit<Wanted, 'why'>) {
    const includes = this.lineage.flatMap((scope) => scope.includes)
    return includes.filter((include) => include.kind === kind && include.name === name)
  }

  private results(): Result[] {
    const latest = new Map(this.lineage.flatMap((scope) => [...scope.results]))
    return [...latest.values()].filter((result) => result.transfer !== 'never')
  }

  private resources(): Resource[] {
    return [...new Map(this.lineage.flatMap((scope) => [...scope.resources])).values()]
  }

  private find(wanted: Wanted): Entry {
    return this.lookup.find(this.scope, idOf(wanted))
  }

  private isLoading(wanted: Wanted): boolean {
    const load = this.lookup.loadOf(this.find(wanted))
    return Boolean(load && !load.settled && !load.loaded)
  }

  private isAllowedBy(only: SerializeOptions['only'], wanted: Wanted): boolean {
    return only === undefined || this.find(wanted).shared === (only === 'process')
  }

  private isSecret(entry: Entry): boolean {
    return this.lookup.rulesOf(entry).some((rules) => rules.secret)
  }

  private ship(wanted: Wanted): ShippedEntry {
    const entry = this.lookup.pin(this.scope, idOf(wanted))
    const content = { ...this.lookup.contentOf(entry) }
    if (this.isSecret(entry)) throw secretRefusal(entry)
    const own = this.lookup.rulesOf(entry)
    const includes = this.includesOf(wanted)
    const rules: Redaction[] = [...own, ...includes]
    content.data = redact(content.data, rules)
    if (includes.some((include) => !include.meta)) content.meta = content.metaVersion = undefined
    return { ...wanted, entry, content, whole: !rules.some(redacts), keyPath: own[0]!.key }
  }

  private shipResults(
    results: Result[],
    carried: LocalScope['stream']['entries'],
  ): ShippedResult[] {
    const isCovered = (entry: Entry) => {
      return carried.get(entry.id)?.entry === entry && carried.get(entry.id)!.whole
    }
    return results.flatMap(({ id, data, entries, transfer, deps, query }) => {
      const rules: Redaction[] = []
      for (const [name, computedFrom] of deps) {
        const current = this.lookup.find(this.scope, computedFrom.id)
        const versions =
          current.shared && current !== computedFrom ? [computedFrom] : [computedFrom, current]
        for (const entry of versions) {
          if (this.isSecret(entry)) throw secretRefusal(entry)
          if (query) rules.push(...this.lookup.rulesOf(entry))
        }
        if (query) rules.push(...this.includesOf({ kind: 'collection', name }))
      }
      if (transfer === 'auto' && deps.size > 0 && [...deps.values()].every(isCovered)) return []
      const keyPath = query && this.lookup.rulesOf(deps.get(query.from)!)[0]!.key
      return [{ id, data: redact(data, rules), entries, keyPath, why: transfer }]
    })
  }

  private changesSinceShipped(): string[] {
    return [...this.scope.stream.entries]
      .filter(([id, { entry }]) => this.lookup.find(this.scope, id) !== entry)
      .map(([id]) => `${id} changed after it was shipped`)
  }
}

function idOf({ kind, name }: Omit<Wanted, 'why'>): string {
  return entryId(kind, name)
}

function dueResources(
  unshipped: Resource[],
  order: FlushOptions['order'],
  end: boolean | undefined,
): Selection['resources'] {
  const rank = (resource: Resource) =>
    order === 'declared' ? resource.startOrder : (resource.endOrder ?? 2 ** 53)
  const queue = unshipped.toSorted((a, b) => rank(a) - rank(b))
  const firstPending = queue.findIndex((resource) => !resource.outcome)
  const due = end || firstPending < 0 ? queue : queue.slice(0, firstPending)
  return due.map(({ id, outcome }) => ({ id, outcome: outcome ?? { error: UNFINISHED } }))
}

const UNFINISHED = 'the stream ended before this resource did'
