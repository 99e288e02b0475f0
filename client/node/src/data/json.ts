// The gate for users' values. JSON.stringify alone would quietly turn a Date into a string and a
// Map into {}, so the browser would hydrate with a value that the server did not render.
import { ScopedError } from './errors.js'
import type { RawJson } from '../types/data.js'

const MAX_DEPTH = 512
const rawBrand = Symbol.for('scoped-ssr.rawJson')

/** Marks JSON text, so that it is stored without being parsed here. The daemon checks it. */
export function rawJson(text: string | Uint8Array): RawJson {
  return { text: Buffer.from(text), [rawBrand]: true } as RawJson
}

export function isRawJson(value: unknown): value is { text: Buffer } {
  return typeof value === 'object' && value !== null && rawBrand in value
}

/** Why a value is not JSON. The trail is filled while the walk unwinds, so a good value pays nothing. */
interface Flaw {
  what: string
  trail: { holder: object; key: string | number }[]
}

const TOO_DEEP = `nested more than ${MAX_DEPTH} deep`
let sawNegativeZero = false

function flaw(what: string): Flaw {
  return { what, trail: [] }
}

function findFlaw(value: unknown, depth: number): Flaw | undefined {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return
    case 'number':
      if (Object.is(value, -0)) sawNegativeZero = true
      return Number.isFinite(value) ? undefined : flaw(String(value))
    case 'object':
      return value === null ? undefined : findFlawWithin(value, depth + 1)
    case 'bigint':
      return flaw('a BigInt')
    default:
      return flaw(value === undefined ? 'undefined' : `a ${typeof value}`)
  }
}

function findFlawWithin(holder: object, depth: number): Flaw | undefined {
  if (depth > MAX_DEPTH) return flaw(TOO_DEEP)
  if (Array.isArray(holder)) {
    for (let key = 0; key < holder.length; key++) {
      const found = findFlaw(holder[key], depth)
      if (found) return (found.trail.push({ holder, key }), found)
    }
    return
  }
  // Another realm (a test runner's, say) has its own Object.prototype.
  const prototype = Object.getPrototypeOf(holder)
  if (prototype !== Object.prototype && prototype !== null && Object.getPrototypeOf(prototype)) {
    return flaw(`an instance of ${holder.constructor?.name || 'a class'}`)
  }
  if (rawBrand in holder) return flaw('rawJson inside another value')
  for (const key in holder) {
    const member = (holder as Record<string, unknown>)[key]
    const found = member === undefined ? undefined : findFlaw(member, depth)
    if (found) return (found.trail.push({ holder, key }), found)
  }
}

function refusal({ what, trail }: Flaw, place: string): ScopedError {
  const seen = new Set<object>()
  let path = '$'
  for (const { holder, key } of trail.reverse()) {
    if (seen.has(holder)) return new ScopedError('invalid_value', `${place}: ${path} is a cycle`)
    seen.add(holder)
    const isName = typeof key === 'string' && /^[A-Za-z_$][\w$]*$/.test(key)
    path += isName ? `.${key}` : `[${JSON.stringify(key)}]`
  }
  if (what === TOO_DEEP) return new ScopedError('too_large', `${place} is ${what}`)
  return new ScopedError('invalid_value', `${place}: ${path} is ${what}, which JSON cannot carry`)
}

function stringifyKeepingNegativeZero(value: unknown): string {
  if (typeof value !== 'object' || value === null) {
    return Object.is(value, -0) ? '-0' : JSON.stringify(value)
  }
  if (Array.isArray(value)) return `[${value.map(stringifyKeepingNegativeZero).join()}]`
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .map(([key, member]) => `${JSON.stringify(key)}:${stringifyKeepingNegativeZero(member)}`)
  return `{${members.join()}}`
}

/** JSON text that parses back to an equal value, or an error that names `role`, `name` and a path. */
export function toJson(value: unknown, role: string, name?: unknown): string {
  sawNegativeZero = false
  const found = findFlaw(value, 0)
  if (found) throw refusal(found, name === undefined ? role : `${role} ${JSON.stringify(name)}`)
  return sawNegativeZero ? stringifyKeepingNegativeZero(value) : JSON.stringify(value)
}

const NOT_PLAIN = Symbol()

function copyOf(value: unknown, depth: number): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value
  if (typeof value === 'number') return Number.isFinite(value) ? value : NOT_PLAIN
  if (typeof value !== 'object' || depth === MAX_DEPTH) return NOT_PLAIN
  if (Array.isArray(value)) {
    const items = []
    for (const item of value)
      if (items.push(copyOf(item, depth + 1)) && items.at(-1) === NOT_PLAIN) return NOT_PLAIN
    return items
  }
  if (Object.getPrototypeOf(value) !== Object.prototype || rawBrand in value) return NOT_PLAIN
  const members: Record<string, unknown> = {}
  for (const key in value) {
    const member = (value as Record<string, unknown>)[key]
    if (member === undefined) continue
    if (key === '__proto__' || (members[key] = copyOf(member, depth + 1)) === NOT_PLAIN)
      return NOT_PLAIN
  }
  return members
}

/** What parsing `toJson` would give. The usual value is checked and copied in one walk. */
export function copyJson<Value>(value: Value, role: string, name?: unknown): Value {
  const copy = copyOf(value, 0)
  return copy === NOT_PLAIN ? JSON.parse(toJson(value, role, name)) : (copy as Value)
}
