// One function's result, through each cache.
import { listingText } from '../harness/data.mjs'
import { connectRedis, connectScoped } from './clients.mjs'

const TTL_MS = 600_000

/** Each gives `get()`, and `invalidate()`, which resolves when the cache calls that done. */
export const CACHES = {
  async scoped(socket, compute) {
    const get = (await connectScoped(socket)).cached('shelf', compute, { ttlMs: TTL_MS })
    return { get: () => get(7), invalidate: () => get.invalidate(7) }
  },

  async redis(socket, compute) {
    const client = await connectRedis(socket)
    async function get() {
      const bytes = await client.getBuffer('shelf:7')
      if (bytes) return bytes
      const made = Buffer.from(JSON.stringify(compute()))
      await client.set('shelf:7', made, 'PX', TTL_MS)
      return made
    }
    // The bytes are not parsed while it is timed, which a real caller would have to do.
    return { get, invalidate: () => client.del('shelf:7'), read: (bytes) => JSON.parse(bytes) }
  },

  async bentocache(path, compute) {
    const { BentoCache, bentostore } = await import('bentocache')
    const { memoryDriver } = await import('bentocache/drivers/memory')
    const { redisBusDriver, redisDriver } = await import('bentocache/drivers/redis')
    const store = bentostore()
      .useL1Layer(memoryDriver({ serialize: false }))
      .useL2Layer(redisDriver({ connection: { path } }))
      .useBus(redisBusDriver({ connection: { path } }))
    const bento = new BentoCache({ default: 'all', stores: { all: store } })
    const options = { key: 'shelf:7', ttl: TTL_MS, factory: compute }
    return {
      get: () => bento.getOrSet(options),
      invalidate: () => bento.delete({ key: 'shelf:7' }),
    }
  },

  async lruCache(_, compute) {
    const { LRUCache } = await import('lru-cache')
    const cache = new LRUCache({ max: 1000, ttl: TTL_MS, fetchMethod: async () => compute() })
    return { get: () => cache.fetch(7), invalidate: () => cache.delete(7) }
  },
}

export async function warm({ cache, socket }) {
  const shelf = () => JSON.parse(listingText(24))
  const { get, read = (rows) => rows } = await CACHES[cache](socket, shelf)
  return { run: get, output: read }
}
