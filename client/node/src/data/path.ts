import { refuse } from '../browser/errors.js'
import { codecOf } from './codecs.js'
import { storedForm } from './spelling.js'

/** A dotted string (`rating.avg`), or an array of keys for those that hold a dot. */
export type Path = string | readonly (string | number)[]

/** Whether paths lead into it. A Date or a codec's value is a string to the daemon. */
export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !(value instanceof Date) && !codecOf(value)
}

/** Reads a key that came from outside, so that `constructor` or `__proto__` finds nothing. */
export function own<T>(
  record: Readonly<Record<string, T>> | undefined,
  key: string,
): T | undefined {
  return record && Object.hasOwn(record, key) ? record[key] : undefined
}

export function keysOf(path: unknown): string[] {
  const dotted = typeof path === 'string'
  const keys: unknown = dotted ? path.split('.') : path
  const isKey = (key: unknown) =>
    typeof key === 'string' ? key || !dotted : Number.isInteger(key) && (key as number) >= 0
  return Array.isArray(keys) && keys.length && keys.every(isKey)
    ? keys.map(String)
    : refuse('path', path)
}

/** Equal for rows' keys that the daemon takes for one, such as 7 and 7n. */
export function identityOf(key: unknown): unknown {
  return typeof key === 'bigint' && Number.isSafeInteger(Number(key))
    ? Number(key)
    : storedForm(key)
}

/** What the keys lead to. Missing counts as null. */
export function valueAt(row: unknown, keys: readonly string[]): unknown {
  let value = row
  for (const key of keys) {
    if (!isObject(value) || (Array.isArray(value) && key === 'length')) return null
    value = own(value, key)
  }
  return value ?? null
}
