// Decides what a payload carries, and redacts it. The formats only arrange what this gives.
import type { Payload } from '../browser/payload.js'
import { runQuery } from '../data/query.js'
import { redact } from '../data/redact.js'
import { ScopedError } from '../data/errors.js'
import { entryId, type Kind, redacts } from '../data/rules.js'
import type { Path, Redaction, RowKey } from '../types/data.js'
import type { FlushOptions, IncludeOptions, SerializeOptions } from '../types/payload.js'
import type { Lookup } from './lookup.js'
import {
  type Content,
  type Entry,
  type LocalScope,
  NotYet,
  type Resource,
  type Result,
  sameVersion,
  type Stream,
} from './model.js'
import { keyAt, rowsOf } from './rows.js'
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
  /** Whether `data` is one row, or null. */
  one: boolean
  /** Gives undefined if the rows are to be keyed by position. */
  keys(): RowKey[] | undefined
  why: string
}

export interface Selection {
  entries: ShippedEntry[]
  results: ShippedResult[]
  resources: Required<Pick<Resource, 'id' | 'outcome'>>[]
  warnings: string[]
}

interface Wanted {
  id: string
  kind: Kind
  name: string
  order: number
  includes: IncludeOptions[]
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
    const { format, only, waitMs } = options
    if (format === 'values' && only !== 'request') {
      throw this.lookup.unknown("the root's values are not in this worker")
    }
    const wanted = this.pinWanted(options)
    const resources = only === 'process' ? [] : this.resources()
    const pending = resources.find((resource) => !resource.outcome)
    const loading = wanted.find(({ id }) => this.isLoading(id))
    if (waitMs !== undefined && (pending || loading)) {
      if (mayWait) throw new NotYet()
      const what = loading?.id ?? `resource "${pending!.id}"`
      throw new ScopedError('timeout', `${what} was not ready within waitMs (${waitMs})`)
    }
    const entries = wanted
      .filter(({ id }) => only === undefined || !this.find(id).holder === (only === 'process'))
      .filter(({ kind }) => format !== 'values' || kind === 'value')
      .map((part) => this.ship(part))
    const carried = new Map(entries.map((shipped) => [shipped.entry.id, shipped]))
    const withResults = options.queries !== false && only !== 'process'
    const results = withResults ? this.shipResults(this.results(), carried) : []
    const ended = resources.filter((resource) => resource.outcome) as Selection['resources']
    return { entries, results, resources: ended, warnings: this.changesSinceShipped() }
  }

  /** Also takes what it selects as shipped, once nothing can fail any more. */
  forFlush({ order, end }: FlushOptions): Selection & { pending: number } {
    const { stream } = this.scope
    const entries = this.pinWanted({})
      .filter(({ id }) => !stream.entries.has(id) && (end || this.lookup.exists(this.find(id))))
      .map((part) => this.ship(part))
    const carried = new Map(stream.entries)
    for (const { entry, whole } of entries) carried.set(entry.id, { entry, whole })
    const fresh = this.results().filter((result) => !stream.results.has(result.id))
    const results = this.shipResults(fresh, carried, stream.pruned)
    const unshipped = this.resources().filter(({ id }) => !stream.resources.has(id))
    const resources = dueResources(unshipped, order, end)

    stream.entries = carried
    for (const { id } of results) stream.results.add(id)
    for (const { id } of resources) stream.resources.add(id)
    const pending = unshipped.length - resources.length
    return { entries, results, resources, warnings: this.changesSinceShipped(), pending }
  }

  /** Takes note of a flush that the daemon answered. */
  noteFlush(chunk: Payload | undefined): void {
    const { stream } = this.scope
    this.pinWanted({})
    const ids = [
      ...(chunk?.collections ?? []).map(({ id }) => entryId('collection', id)),
      ...Object.keys(chunk?.values ?? {}).map((key) => entryId('value', key)),
    ]
    for (const id of ids) {
      const entry = this.find(id)
      const rules = this.lookup.knownRulesOf(entry)
      const whole = rules !== undefined && ![rules, ...this.includesOf(id)].some(redacts)
      stream.entries.set(id, { entry, whole })
    }
    for (const { id } of chunk?.liveQueries ?? []) stream.results.add(id)
    for (const result of this.results()) stream.pruned.add(result)
    for (const { id } of chunk?.resources ?? []) stream.resources.add(id)
    if (chunk) stream.seq = chunk.seq! + 1
  }

  /** The entries that the options ask for, in order, less the secrets that were not included. */
  pinWanted({ format, collections = 'included' }: SerializeOptions): Wanted[] {
    const wanted = new Map<string, Wanted>()
    for (const holder of this.lineage) {
      for (const [id, { kind, name, order, used, includes }] of holder.listings) {
        const isIncluded = includes.length > 0 && (kind === 'value' || collections !== 'none')
        if (!isIncluded && !(used && collections === 'used' && holder === this.scope)) continue
        const first = Math.min(order, wanted.get(id)?.order ?? order)
        wanted.set(id, { id, kind, name, order: first, includes: this.includesOf(id) })
      }
      for (const id of format === 'values' ? holder.entries.keys() : []) {
        if (!id.startsWith('value ') || wanted.has(id)) continue
        const name = JSON.parse(id.slice('value '.length))
        wanted.set(id, { id, kind: 'value', name, order: 0, includes: this.includesOf(id) })
      }
    }
    return [...wanted.values()].sort(byOrder).filter(({ id, includes }) => {
      if (!this.lookup.hides(this.find(id))) return this.lookup.pin(this.scope, id)
      if (includes.length > 0) throw secretRefusal(this.find(id))
    })
  }

  private includesOf(id: string): IncludeOptions[] {
    return this.lineage.flatMap((scope) => scope.listings.get(id)?.includes ?? [])
  }

  /** Of two with one id, the nearer scope's counts. */
  private results(): Result[] {
    const all = this.lineage.flatMap((scope) => [...scope.results])
    return [...new Map(all.filter(([, { transfer }]) => transfer !== 'never')).values()].sort(
      byOrder,
    )
  }

  private resources(): Resource[] {
    return [...new Map(this.lineage.flatMap((scope) => [...scope.resources])).values()].sort(
      byOrder,
    )
  }

  private find(id: string): Entry {
    return this.lookup.find(this.scope, id)
  }

  private isLoading(id: string): boolean {
    const load = this.lookup.loadOf(this.find(id))
    return Boolean(load && !load.settled && !load.loaded)
  }

  private ship({ id, kind, name, includes }: Wanted): ShippedEntry {
    const entry = this.find(id)
    const content = { ...this.lookup.contentOf(entry) }
    const own = this.lookup.rulesOf(entry)
    const rules = [own, ...includes]
    content.data = redact(content.data, rules)
    if (includes.some((include) => !include.meta)) {
      content.meta = content.metaVersion = content.metadata = undefined
    }
    const why = includes.length > 0 ? 'included' : 'used'
    return { kind, name, entry, content, whole: !rules.some(redacts), keyPath: own.key, why }
  }

  private shipResults(
    results: Result[],
    carried: Stream['entries'],
    pruned?: Set<Result>,
  ): ShippedResult[] {
    const isCovered = ([name, version]: [string, Entry | undefined]) => {
      const shipped = carried.get(entryId('collection', name))
      return shipped?.whole && (!version || sameVersion(version, shipped.entry))
    }
    return results.flatMap((result) => {
      const { id, transfer, deps, query } = result
      const sources = [...deps].flatMap(([name, version]) => {
        const visible = this.find(entryId('collection', name))
        return query ? [version!, visible] : [visible]
      })
      const secret = sources.find((entry) => this.lookup.hides(entry))
      if (secret) throw secretRefusal(secret)
      if (pruned?.has(result)) return []
      if (transfer === 'auto' && deps.size > 0 && [...deps].every(isCovered)) return []
      // A source whose rules are not known could be secret.
      const own = sources
        .filter((entry) => !entry.absent)
        .map((entry) => this.lookup.rulesOf(entry))
      const rules: Redaction[] = query ? [...own, ...this.includesOf(sources[0]!.id)] : []
      const data = redact(result.data, rules)
      const keys = () => this.keysOf(result, data, rules.some(redacts))
      return [{ id, data, one: Boolean(query?.one), keys, why: `transfer is ${transfer}` }]
    })
  }

  /** The keys that a result's rows have in its source. Under redaction, only if they all show. */
  private keysOf({ entries, query, deps }: Result, data: unknown, isRedacted: boolean) {
    if (!query) return entries?.map(({ key }) => key)
    const source = deps.get(query.from)!
    const path = this.lookup.rulesOf(source).key
    if (isRedacted || (!source.content && !query.select)) {
      const keys =
        path === undefined ? [null] : rowsOf(data, query.one).map((row) => keyAt(row, path))
      return keys.includes(null) ? undefined : (keys as RowKey[])
    }
    const { data: rows, keys } = this.lookup.contentOf(source)
    const keyOf = new Map((rows as unknown[]).map((row, at) => [row, keys?.[at]]))
    const matches = runQuery(rows as unknown[], { ...query, select: undefined }).data
    return keys && rowsOf(matches, query.one).map((row) => keyOf.get(row)!)
  }

  private changesSinceShipped(): string[] {
    return [...this.scope.stream.entries]
      .filter(([id, { entry }]) => !sameVersion(this.find(id), entry))
      .map(([id]) => `${id} changed after it was shipped`)
  }
}

function byOrder(a: { order: number }, b: { order: number }): number {
  return a.order - b.order
}

function dueResources(
  unshipped: Resource[],
  order: FlushOptions['order'],
  end: boolean | undefined,
): Selection['resources'] {
  const rank = (resource: Resource) =>
    order === 'declared' ? resource.order : (resource.endOrder ?? 2 ** 53)
  const queue = [...unshipped].sort((a, b) => rank(a) - rank(b))
  const firstPending = queue.findIndex((resource) => !resource.outcome)
  const due = end || firstPending < 0 ? queue : queue.slice(0, firstPending)
  return due.map(({ id, outcome }) => ({ id, outcome: outcome ?? { error: UNFINISHED } }))
}

const UNFINISHED = 'the stream ended before this resource did'
