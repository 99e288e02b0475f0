import { isObject, keysOf, valueAt } from '../data/path.js'
import { ScopedError } from '../data/errors.js'
import type { KeyedRow, Path, RowKey } from '../types/data.js'
import type { Content } from './model.js'

export function keyAt(row: unknown, path: Path): unknown {
  return valueAt(row, keysOf(path))
}

export function keyedContent(id: string, rows: unknown, path: Path | undefined): Content {
  const data = listOf(id, rows)
  if (path === undefined) return { data }
  return {
    data,
    keys: checkKeys(
      id,
      data.map((row) => keyAt(row, path)),
    ),
  }
}

export function contentOfEntries(id: string, given: unknown): Content {
  const entries = listOf(id, given) as (KeyedRow | null)[]
  const keys = checkKeys(
    id,
    entries.map((entry) => entry?.key),
  )
  const lacking = entries.findIndex((entry) => entry!.value === undefined)
  if (lacking >= 0) throw new ScopedError('invalid_value', `${id}: row ${lacking} has no value`)
  const metadata = entries.map((entry) => entry!.metadata)
  const data = entries.map((entry) => entry!.value)
  return metadata.some((item) => item !== undefined) ? { data, keys, metadata } : { data, keys }
}

/** Rows that have no key get their position. */
export function entriesOf({ data, keys, metadata }: Content): KeyedRow[] {
  return (data as unknown[]).map((value, at) => {
    return { key: keys?.[at] ?? at, value, metadata: metadata?.[at] }
  })
}

/** Rows with a known key keep their place, and the others follow. */
export function upserted(id: string, base: Content, changes: Content): Content {
  const rows = new Map([...entriesOf(base), ...entriesOf(changes)].map((row) => [row.key, row]))
  return contentOfEntries(id, [...rows.values()])
}

export function without(id: string, base: Content, keys: readonly RowKey[]): Content {
  const removed = new Set(keys)
  const kept = entriesOf(base).filter(({ key }) => !removed.has(key))
  return { ...contentOfEntries(id, kept), meta: base.meta, metaVersion: base.metaVersion }
}

/** The rows of a query's result, which with `one` is a single row or null. */
export function rowsOf(data: unknown, one: boolean | undefined): unknown[] {
  if (!one) return data as unknown[]
  return data === null ? [] : [data]
}

/** Whether a redacted row still shows its key: at the path, or for a computed key anywhere. */
export function showsKey(row: unknown, key: RowKey, path: Path | undefined): boolean {
  if (path !== undefined) return keyAt(row, path) === key
  return isObject(row) ? Object.values(row).some((part) => showsKey(part, key, path)) : row === key
}

function listOf(id: string, rows: unknown): unknown[] {
  if (Array.isArray(rows)) return rows
  throw new ScopedError('invalid_value', `${id}: rows must be an array`)
}

function checkKeys(id: string, keys: unknown[]): RowKey[] {
  const seen = new Set<unknown>()
  for (const [at, key] of keys.entries()) {
    if (typeof key !== 'string' && typeof key !== 'number') {
      throw new ScopedError('invalid_value', `${id}: row ${at} has no string or number as its key`)
    }
    if (seen.has(key)) throw new ScopedError('invalid_value', `${id}: row ${at} repeats a key`)
    seen.add(key)
  }
  return keys as RowKey[]
}
