// Reads a cached page from the daemon, as a worker does the first time.
import { pageBody } from '../harness/data.mjs'
import { connectRedis, connectScoped } from './clients.mjs'

const KEY = '/countries?region=Europe'

export async function scoped({ socket, bytes }) {
  const { pages } = await connectScoped(socket, { replicaBytes: 0 })
  const headers = { 'content-type': 'text/html; charset=utf-8' }
  await pages.put(KEY, pageBody(bytes), { public: true, ttlMs: 600_000, headers })
  return { run: () => pages.get(KEY), output: (page) => page.body }
}

export async function redis({ socket, bytes }) {
  const client = await connectRedis(socket)
  await client.set(KEY, pageBody(bytes), 'PX', 600_000)
  return { run: () => client.getBuffer(KEY), output: (body) => body }
}

export async function following({ socket, bytes, entries }) {
  const client = await connectScoped(socket, { replicaBytes: 0 })
  const names = Array.from({ length: entries }, (_, n) => `entry ${n}`)
  await Promise.all(names.map((name) => client.root.set(name, 1)))
  await client.withScope(async (scope) => {
    await Promise.all(names.map((name) => scope.get(name)))
    await client.pages.put(KEY, pageBody(bytes), { scope, ttlMs: 600_000 })
  })
  return { run: () => client.pages.get(KEY), output: (page) => page.body }
}
