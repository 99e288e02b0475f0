// Without the daemon a mistyped `omit` must still be refused, or it would ship a field.
import { ScopedError } from '../data/errors.js'
import type { Args } from '../wire/call.js'

type Check = (given: unknown) => boolean

const MAX_NAME_BYTES = 4096

const any: Check = () => true
const flag: Check = (given) => typeof given === 'boolean'
const text: Check = (given) => typeof given === 'string'
const count: Check = (given) => Number.isSafeInteger(given) && (given as number) >= 0
const name: Check = (given) => text(given) && Buffer.byteLength(given as string) <= MAX_NAME_BYTES
const oneOf = (...choices: string[]): Check => {
  return (given) => choices.includes(given as string)
}
const listOf = (check: Check): Check => {
  return (given) => Array.isArray(given) && given.every(check)
}
const step: Check = (given) => text(given) || count(given)
const path: Check = (given) => text(given) || (listOf(step)(given) && (given as []).length > 0)
const script: Check = (given) => Object.keys(given!).join() === 'id' && name((given as Args).id)

const redaction = { omit: listOf(path), pick: listOf(path) }
const entry = { ...redaction, secret: flag, public: flag, ifExists: flag, ifVersion: count }
const result = { id: name, transfer: oneOf('never', 'always', 'auto'), public: flag }
const shipping = { script, waitMs: count, have: any }
const waiting = { memo: text, waitMs: count, leaseMs: count }

const ARGUMENTS: Record<string, Record<string, Check>> = {
  fork: { parent: any, as: any, public: flag, label: name, detached: flag },
  touch: {},
  dispose: {},
  set: { ...entry, key: name, value: any },
  get: { key: name },
  unset: { key: name },
  put: {
    ...entry,
    collection: name,
    rows: any,
    entries: any,
    key: path,
    replace: flag,
    meta: any,
    metaVersion: any,
  },
  remove: { collection: name, keys: listOf((key) => text(key) || typeof key === 'number') },
  rows: { collection: name, ifVersion: count, rules: flag },
  include: { ...redaction, collection: name, value: name, meta: flag },
  query: {
    ...result,
    from: name,
    where: any,
    orderBy: any,
    offset: count,
    limit: count,
    select: listOf(path),
    one: flag,
    rules: flag,
  },
  'query.put': { ...result, data: any, entries: any, deps: listOf(name) },
  'resource.start': { id: name },
  'resource.end': { id: name, data: any, error: text, public: flag },
  serialize: {
    ...shipping,
    format: oneOf('scope', 'keyed', 'tanstack', 'values'),
    collections: oneOf('included', 'used', 'none'),
    only: oneOf('request', 'process'),
    queries: flag,
    maxBytes: count,
    explain: flag,
  },
  flush: { ...shipping, order: oneOf('settled', 'declared'), end: flag },
  acquire: { ...waiting, collection: name, value: name, for: any, rules: flag },
  load: {
    ...redaction,
    ...waiting,
    ttlMs: count,
    staleMs: count,
    tags: listOf(name),
    key: path,
    secret: flag,
    maxHoldMs: count,
  },
}

export function checkArguments<Given extends object>(method: string, args: Given): Given {
  const checks = ARGUMENTS[method]!
  for (const [key, given] of Object.entries(args)) {
    if (key === 'scope' || given === undefined || given === null) continue
    const check = Object.hasOwn(checks, key) ? checks[key] : undefined
    if (check?.(given)) continue
    const problem = check ? 'bad' : 'unknown'
    throw new ScopedError(
      'invalid_argument',
      `${method}: ${problem} argument ${JSON.stringify(key)}`,
    )
  }
  return args
}
