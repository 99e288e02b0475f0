import { ScopedError } from './errors.js'
import { codecOf } from './codecs.js'

/** The objects and arrays that lead to a value, each with the key that was taken in it. */
type Trail = [holder: object, key: string | number][]

/** What an error calls the value that is being keyed. */
let subject = ''

function unsupported(trail: Trail, what: string): never {
  const path = trail.map(([, key]) => (typeof key === 'number' ? `[${key}]` : `.${key}`)).join('')
  throw new ScopedError(
    'invalid_argument',
    `${subject}${path} is ${what}: parameters may hold strings, numbers, bigints, booleans, null, ` +
      'Dates, arrays and plain objects',
  )
}

function keyWithin(holder: object, key: string | number, trail: Trail): string {
  trail.push([holder, key])
  const text = keyOf((holder as Record<string, unknown>)[key], trail)
  trail.pop()
  return text
}

function keyOf(value: unknown, trail: Trail): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value === 'bigint') return `${value}n`
  if (typeof value === 'function' || typeof value === 'symbol') {
    unsupported(trail, `a ${typeof value}`)
  }
  if (typeof value !== 'object' || value === null) return String(value)
  if (value instanceof Date) return `Date(${value.getTime()})`
  const codec = codecOf(value)
  if (codec) return `@${codec.name}(${JSON.stringify(codec.encode(value))})`
  if (trail.some(([holder]) => holder === value)) unsupported(trail, 'a cycle')

  let text = ''
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length; at++)
      text += `${at ? ',' : ''}${keyWithin(value, at, trail)}`
    return `[${text}]`
  }
  // Not a comparison with Object.prototype, which differs between realms.
  const prototype: object | null = Object.getPrototypeOf(value)
  if (prototype && Object.getPrototypeOf(prototype)) {
    unsupported(trail, `an instance of ${prototype.constructor?.name || 'a class'}`)
  }
  for (const key of Object.keys(value).sort()) {
    if ((value as Record<string, unknown>)[key] === undefined) continue
    text += `${text && ','}${JSON.stringify(key)}:${keyWithin(value, key, trail)}`
  }
  return `{${text}}`
}

/**
 * A string that is equal for equal parameters, on the server and in the browser. Key order and
 * undefined fields do not matter; array order and types do. What it cannot tell apart it refuses,
 * in production too: two visitors' parameters with one key would share their data.
 */
export function paramsKey(params: unknown): string {
  return keyOfParams(params, 'params')
}

export function keyOfParams(params: unknown, name: string): string {
  subject = name
  return keyOf(params, [])
}

/** For parameters that have a key. */
export function copyOfParams(params: unknown): unknown {
  if (typeof params !== 'object' || params === null) return params
  if (Array.isArray(params)) return params.map(copyOfParams)
  if (params instanceof Date) return new Date(params.getTime())
  const codec = codecOf(params)
  if (codec) return codec.decode(codec.encode(params))
  return Object.fromEntries(Object.entries(params).map(([key, each]) => [key, copyOfParams(each)]))
}
