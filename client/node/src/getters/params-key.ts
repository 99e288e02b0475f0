import { ScopedError } from '../data/errors.js'

function unsupported(path: string, what: string): never {
  throw new ScopedError(
    'invalid_argument',
    `${path} is ${what}: parameters may hold strings, numbers, bigints, booleans, null, Dates, ` +
      'arrays and plain objects',
  )
}

function keyOf(value: unknown, path: string, ancestors: readonly object[]): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value === 'bigint') return `${value}n`
  if (typeof value === 'function' || typeof value === 'symbol') {
    unsupported(path, `a ${typeof value}`)
  }
  if (typeof value !== 'object' || value === null) return String(value)
  if (value instanceof Date) return `Date(${value.getTime()})`
  if (ancestors.includes(value)) unsupported(path, 'a cycle')

  const inside = [...ancestors, value]
  if (Array.isArray(value)) {
    return `[${Array.from(value, (item, i) => keyOf(item, `${path}[${i}]`, inside)).join()}]`
  }
  // Not a comparison with Object.prototype, which differs between realms.
  const prototype: object | null = Object.getPrototypeOf(value)
  if (prototype && Object.getPrototypeOf(prototype)) {
    unsupported(path, `an instance of ${prototype.constructor?.name || 'a class'}`)
  }
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([key, member]) => `${JSON.stringify(key)}:${keyOf(member, `${path}.${key}`, inside)}`)
  return `{${members.join()}}`
}

/**
 * A string that is equal for equal parameters, on the server and in the browser. Key order and
 * undefined fields do not matter; array order and types do. What it cannot tell apart it refuses,
 * in production too: two visitors' parameters with one key would share their data.
 */
export function paramsKey(params: unknown): string {
  return keyOf(params, 'params', [])
}
