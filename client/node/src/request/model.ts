// A request's scopes as the daemon would hold them. Entries are immutable versions, compared by
// identity. Of an entry on the root only what the request learned is known, and it is filled in.
import type { Kind, Rules } from '../data/rules.js'
import type { KeyedRow, Query, RowKey, SyncState, Transfer } from '../types/data.js'
import type { IncludeOptions } from '../types/payload.js'

export interface Content extends SyncState {
  /** The value, or the rows. */
  data: unknown
  keys?: RowKey[]
  metadata?: unknown[]
}

export interface Entry {
  readonly id: string
  /** Undefined for the root's. */
  readonly holder?: LocalScope
  /** The inherited entry that this one equals, and so shares its version with. */
  copyOf?: Entry
  /** The daemon's, where it gave one. */
  version?: number
  content?: Content
  rules?: Rules
  /** The root was seen not to hold it. */
  absent?: boolean
  /** The daemon's answers about rows that this worker never saw. */
  answers?: { query: Query; data: unknown; total: number }[]
}

/** What a scope has asked for under one name. */
export interface Listing {
  kind: Kind
  name: string
  order: number
  /** Whether the collection was read whole. */
  used: boolean
  includes: IncludeOptions[]
}

export interface Result {
  id: string
  order: number
  data: unknown
  entries?: KeyedRow[]
  transfer: Transfer
  /** The versions that it was computed from, by collection; none for one that came later. */
  deps: Map<string, Entry | undefined>
  /** Only for a result of `query`, which obeys its source's redaction. */
  query?: Query
}

export interface Resource {
  id: string
  order: number
  endOrder?: number
  outcome?: { data: unknown } | { error: string }
}

/** What the flushes of one scope have carried. */
export interface Stream {
  seq: number
  entries: Map<string, { entry: Entry; whole: boolean }>
  results: Set<string>
  /** The results that the daemon left out. */
  pruned: Set<Result>
  resources: Set<string>
}

export function sameVersion(a: Entry, b: Entry): boolean {
  return (a.copyOf ?? a) === (b.copyOf ?? b)
}

export class LocalScope {
  readonly entries = new Map<string, Entry>()
  readonly pins = new Map<string, Entry>()
  readonly listings = new Map<string, Listing>()
  readonly results = new Map<string, Result>()
  readonly resources = new Map<string, Resource>()
  readonly stream: Stream = {
    seq: 0,
    entries: new Map(),
    results: new Set(),
    pruned: new Set(),
    resources: new Set(),
  }

  constructor(readonly parent: LocalScope | undefined) {}

  /** The managed scope first, and this one last. */
  lineage(): LocalScope[] {
    return [...(this.parent?.lineage() ?? []), this]
  }
}

/** Thrown by a call that must be tried again: when `until` settles, or else after any change. */
export class NotYet {
  constructor(readonly until?: Promise<unknown>) {}
}
