// A request's scopes as the daemon would hold them. Entries are immutable versions, compared by
// identity. Of an entry on the root only what the request learned is known, and it is filled in.
import type { Kind, Rules } from '../scope/rules.js'
import type { KeyedRow, Query, Redaction, RowKey, SyncState, Transfer } from '../types/data.js'

export interface Content extends SyncState {
  /** The value, or the rows. */
  data: unknown
  keys?: RowKey[]
  metadata?: unknown[]
}

export interface Entry {
  readonly id: string
  /** Whether it is the root's. */
  readonly shared: boolean
  /** The daemon's, where it gave one. */
  version?: number
  content?: Content
  rules?: Rules
  /** The root was seen not to hold it. */
  absent?: boolean
  /** The daemon's answers about rows that this worker never saw. */
  answers?: { query: Query; data: unknown; total: number }[]
}

export interface Include extends Redaction {
  kind: Kind
  name: string
  meta: boolean
}

export interface Result {
  id: string
  data: unknown
  entries?: KeyedRow[]
  transfer: Transfer
  /** The versions that it was computed from, by collection. */
  deps: Map<string, Entry>
  /** Only for a result of `query`, which obeys its source's redaction. */
  query?: Query
}

export interface Resource {
  id: string
  startOrder: number
  endOrder?: number
  outcome?: { data: unknown } | { error: string }
}

/** What the flushes of one scope have carried. */
export interface Stream {
  seq: number
  entries: Map<string, { entry: Entry; whole: boolean }>
  results: Set<Result>
  resources: Set<string>
}

export class LocalScope {
  readonly entries = new Map<string, Entry>()
  readonly pins = new Map<string, Entry>()
  readonly includes: Include[] = []
  /** The collections that were read whole. */
  readonly used = new Set<string>()
  readonly results = new Map<string, Result>()
  readonly resources = new Map<string, Resource>()
  readonly stream: Stream = { seq: 0, entries: new Map(), results: new Set(), resources: new Set() }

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
