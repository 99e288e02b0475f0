// Small calls, which show the daemon's own work and its pauses.
import { connectScoped } from './clients.mjs'

/** Reads a root value through `batch` scopes at once, spread over the `live` ones. */
export async function throughScopes({ socket, live, batch }) {
  const client = await connectScoped(socket)
  const scopeOf = (call) => `ss_${(Math.imul(call, 0x9e3779b1) >>> 8) % live}`
  const read = (call) => client.call('get', { scope: scopeOf(call), key: 'locale' })
  return {
    run: (i) => Promise.all(Array.from({ length: batch }, (_, k) => read(i * batch + k))),
    output: (values) => values.map(String),
  }
}

/** The least that any call costs: a key that is not there. */
export async function empty({ socket }) {
  const { root } = await connectScoped(socket, { replicaBytes: 0 })
  return { run: () => root.get('absent'), output: (value) => value ?? null }
}

export async function ping({ socket }) {
  const client = await connectScoped(socket)
  return { run: () => client.call('hello'), output: (reply) => reply.protocol }
}
