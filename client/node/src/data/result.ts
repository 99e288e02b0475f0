// A cached function's result as it is stored: a root value that also says what it was made from.
import { codecNamed, codecOf, isPlainObject } from './codecs.js'
import { flatten, unflatten } from './devalue.js'
import { isScopedError, ScopedError } from './errors.js'
import { pathText, toTypedJson } from './json.js'
import { JsonText } from './text.js'

/** A root entry's id, and the version that was read; 0 if there was none, null if that is not known. */
export type Read = readonly [id: string, version: number | null]

export interface StoredResult {
  /** Absent for `undefined`, and where there is `devalue`. */
  value?: unknown
  /** What JSON has no spelling for. */
  devalue?: string
  /** Its own, and those of every cached function that it read. */
  tags: readonly string[]
  /** The other root entries that it read, at any depth. */
  reads?: readonly Read[]
}

const BEYOND_JSON = ['Map', 'Set', 'ArrayBuffer', 'Uint8Array']

const kindOf = (value: object) => Object.prototype.toString.call(value).slice(8, -1)
const isInstance = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !isPlainObject(value)

function membersOf(value: object): Iterable<[string | number, unknown]> {
  if (kindOf(value) === 'Map' || kindOf(value) === 'Set') return [...(value as [])].entries()
  return Array.isArray(value) ? value.entries() : isInstance(value) ? [] : Object.entries(value)
}

/** devalue takes more than a result may hold, and its errors would not name the cure. */
function check(value: unknown, place: string, keys: (string | number)[], above: object[]): void {
  const refuse = (flaw: string) => new ScopedError('invalid_value', `${place}: ${flaw}`)
  if (value === undefined) return
  const isLeaf = isInstance(value) ? !BEYOND_JSON.includes(kindOf(value)) : Object(value) !== value
  if (isLeaf || typeof value === 'function') {
    try {
      return void toTypedJson(value, '')
    } catch (error) {
      if (!isScopedError(error)) throw error
      throw refuse(pathText(keys) + error.message.slice(': $'.length))
    }
  }
  if (above.includes(value as object)) throw refuse(`${pathText(keys)} is a cycle`)
  for (const [key, member] of membersOf(value as object))
    check(member, place, [...keys, key], [...above, value as object])
}

/** devalue would ship all the memory that a view of bytes lies in, which may be another visitor's. */
const REDUCERS = {
  Bytes: (value: unknown) =>
    isInstance(value) &&
    kindOf(value) === 'Uint8Array' && [
      Buffer.isBuffer(value),
      Buffer.from(value as Uint8Array).toString('base64'),
    ],
  Codec(value: unknown) {
    const codec = isInstance(value) && kindOf(value) !== 'Date' && codecOf(value)
    return codec && [codec.name, codec.encode(value)]
  },
}

const REVIVERS = {
  Bytes([isBuffer, text]: [boolean, string]) {
    const bytes = new Uint8Array(Buffer.from(text, 'base64'))
    return isBuffer ? Buffer.from(bytes.buffer) : bytes
  },
  Codec: ([name, text]: [string, string]) => codecNamed(name).decode(text),
}

/** The members that hold the value, as JSON text without braces. It is a copy. */
export function encodeResult(value: unknown, name: string): string {
  const place = `the result of cached function ${JSON.stringify(name)}`
  if (value === undefined) return ''
  try {
    return `"value":${toTypedJson(value, place)},`
  } catch (error) {
    if (!isScopedError(error, 'invalid_value')) throw error
  }
  check(value, place, [], [])
  try {
    return `"devalue":${JSON.stringify(flatten(value, REDUCERS))},`
  } catch (error) {
    const { path = '', message } = error as Error & { path?: string }
    throw new ScopedError('invalid_value', `${place}: $${path}: ${message}`)
  }
}

export function storedResult(members: string, tags: string[], reads: Read[]): JsonText {
  const rest = JSON.stringify({ tags, reads: reads.length > 0 ? reads : undefined })
  return new JsonText(`{${members}${rest.slice(1)}`)
}

function freezeWithin(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  for (const [, member] of membersOf(value)) freezeWithin(member)
  return isInstance(value) ? value : Object.freeze(value)
}

/** What a caller gets. Nothing in it that could be changed is shared. */
export function resultIn(json: JsonText): unknown {
  const { value, devalue } = json.frozen() as StoredResult
  return devalue === undefined ? value : freezeWithin(unflatten(devalue, REVIVERS))
}
