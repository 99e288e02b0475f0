// Shorthand for the scripts in this folder. Each test gets a daemon of its own.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { startDaemon, until } from '../support/daemon.mjs'
import { connectWire, parse, text } from '../support/wire.mjs'

export { until }
export const HOUR = 3_600_000
/** Options for a call that may wait, so that a slow machine never runs its time out. */
export const PATIENT = { waitMs: HOUR, leaseMs: HOUR }
/** Outlasts a `ttlMs`, `waitMs` or `leaseMs` of 1. */
export const lapse = () => sleep(5)

/** One connection's view of a scope. Values come back parsed. */
function scopeOn(wire, scope) {
  const call = (method, args) => wire.call(method, { scope, ...args })
  return {
    id: scope,
    call,
    notify: (method, args) => wire.notify(method, { scope, ...args }),
    fork: async (args) => scopeOn(wire, (await wire.call('fork', { parent: scope, ...args })).id),
    set: (key, value, options) => call('set', { key, value, ...options }),
    get: async (key) => parse(await call('get', { key })),
    put: (collection, rows, options) => call('put', { collection, rows, ...options }),
    rows: async (collection) => parse((await call('rows', { collection })).rows),
    query: async (from, options) => parse((await call('query', { from, ...options })).data),
    include: (collection, options) => call('include', { collection, ...options }),
    acquire: (collection, options) => call('acquire', { collection, ...PATIENT, ...options }),
    payloadText: async (options) => text((await call('serialize', options)).payload),
    payload: async (options) => parse((await call('serialize', options)).payload),
    flush: async (options) => parse((await call('flush', options)).payload),
  }
}

async function connect(t, daemon) {
  const wire = await connectWire(t, daemon.socket)
  const root = scopeOn(wire, 'root')
  const getPage = (key, options) => wire.call('page.get', { key, ...options })
  return {
    wire,
    call: wire.call,
    root,
    fork: root.fork,
    scope: (reference) => scopeOn(wire, reference),
    stats: () => wire.call('stats'),
    /** Waits until the daemon has parked exactly this many calls. */
    waiters: (count) => until(async () => (await wire.call('stats')).waiters === count),
    pages: {
      get: getPage,
      state: async (key) => (await getPage(key)).state,
      acquire: (key, options) => getPage(key, { acquire: true, ...PATIENT, ...options }),
      /** Public, unless the options name a scope. */
      put: (key, options) =>
        wire.call('page.put', {
          key,
          body: `body of ${key}`,
          ttlMs: HOUR,
          public: options?.scope === undefined ? true : undefined,
          ...options,
        }),
    },
  }
}

export async function start(t, flags, options) {
  const daemon = await startDaemon(t, flags, options)
  return { daemon, connect: () => connect(t, daemon), ...(await connect(t, daemon)) }
}

/** Asserts the call's error code, and that its message matches `naming`. */
export const refused = (call, code, naming = /./) => assert.rejects(call, { code, message: naming })

/** Marks a call that is awaited later, and tells whether it has been answered yet. */
export function inFlight(call) {
  call.answered = false
  const mark = () => (call.answered = true)
  call.then(mark, mark)
  return call
}

export const ids = (items = []) => items.map((item) => item.id)

export const products = () => [
  { id: 1, name: 'kettle', price: 30, cost: 11, maker: { name: 'Acme', phone: '555-0101' } },
  { id: 2, name: 'toaster', price: 20, cost: 7, maker: { name: 'Bolt', phone: '555-0102' } },
  { id: 3, name: 'blender', price: 50, cost: 23, maker: { name: 'Acme', phone: '555-0101' } },
]

/** Rows whose JSON text takes about `bytes`. */
export const rowsOfSize = (bytes, fill = 'x') =>
  Array.from({ length: Math.ceil(bytes / 1000) }, (_, id) => ({ id, text: fill.repeat(980) }))
