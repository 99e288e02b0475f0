import { redact } from '../data/redact.js'
import { decodeValue, type Encoded } from '../data/json.js'
import type { Client } from '../types/client.js'
import type {
  CollectionState,
  KeyedRow,
  PutResult,
  Query,
  QueryResult,
  RawJson,
  RowKey,
  SetResult,
} from '../types/data.js'
import type { Args, Reading } from '../wire/call.js'
import { decodeMembers } from '../wire/arguments.js'

const readValue = (text: Encoded | null) => (text === null ? undefined : decodeValue<never>(text))
const readRows = ({ rows }: { rows: Encoded }) => decodeValue<never>(rows)

function readRedactedRows(reply: { rows: Encoded; rules?: Args }) {
  return redact(readRows(reply), [decodeMembers(reply.rules ?? {})]) as never
}

function readState({ version, rows, meta, metaVersion }: Args) {
  return rows ? (decodeMembers({ version, rows, meta, metaVersion }) as never) : null
}

function readQuery({ data, total, rules }: { data: Encoded | null; total: number; rules?: Args }) {
  const found = data && decodeValue(data)
  return { data: (rules ? redact(found, [decodeMembers(rules)]) : found) as never, total }
}

/** The methods that the root and request scopes share. A subclass adds `scope` and sends them. */
export abstract class BaseScope {
  abstract readonly client: Client
  protected abstract write<Result>(method: string, args: Args): Promise<Result>
  protected abstract ask<Result>(
    method: string,
    args: Args,
    reading: Reading<Result>,
  ): Promise<Result>

  set(key: string, value: unknown, options?: object): Promise<SetResult> {
    return this.write('set', { ...options, scope: 0, key, value })
  }

  get<Value>(key: string): Promise<Value | undefined> {
    return this.ask('get', { scope: 0, key }, readValue)
  }

  unset(key: string): Promise<boolean> {
    return this.write('unset', { scope: 0, key })
  }

  put(
    collection: string,
    rows: readonly unknown[] | RawJson,
    options?: object,
  ): Promise<PutResult> {
    return this.write('put', { ...options, scope: 0, collection, rows })
  }

  putEntries(
    collection: string,
    entries: readonly KeyedRow[],
    options?: object,
  ): Promise<PutResult> {
    return this.write('put', { ...options, scope: 0, collection, entries })
  }

  remove(collection: string, keys?: readonly RowKey[]): Promise<{ count: number }> {
    return this.write('remove', { scope: 0, collection, keys })
  }

  rows<Row>(collection: string, options?: { redacted?: boolean }): Promise<Row[]> {
    const reading = options?.redacted ? readRedactedRows : readRows
    return this.ask('rows', { scope: 0, collection, rules: true }, reading)
  }

  read<Row>(collection: string): Promise<CollectionState<Row>>
  read<Row>(collection: string, options: object): Promise<CollectionState<Row> | null>
  read<Row>(collection: string, options?: object): Promise<CollectionState<Row> | null> {
    return this.ask('rows', { ...options, scope: 0, collection, rules: true }, readState)
  }

  query(query: Query): Promise<QueryResult<never>> {
    const { redacted, ...args } = { ...query }
    return this.ask('query', { ...args, scope: 0, rules: redacted }, readQuery)
  }
}
