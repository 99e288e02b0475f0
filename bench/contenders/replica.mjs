// Warm reads of shared data, and the same bytes from Redis.
import { listingText, pageBody } from '../harness/data.mjs'
import { connectRedis, connectScoped } from './clients.mjs'

const LIFE = { ttlMs: 600_000 }
const ROW_COUNT = 24
const PAGE_BYTES = 50_000
const EUROPE = { where: ['eq', 'region', 'Europe'], orderBy: [['price', 'desc']], limit: ROW_COUNT }

const shelf = () =>
  JSON.parse(listingText(1000))
    .filter((row) => row.region === 'Europe')
    .sort((a, b) => b.price - a.price)
    .slice(0, ROW_COUNT)

export async function load({ socket }) {
  const { root } = await connectScoped(socket)
  const options = { ...LIFE, frozen: true }
  return { run: () => root.load('shelf', shelf, options), output: (rows) => rows }
}

export async function query({ socket }) {
  const { root } = await connectScoped(socket)
  await root.ensure('listing', () => JSON.parse(listingText(1000)), LIFE)
  const run = () => root.query({ from: 'listing', ...EUROPE, frozen: true })
  return { run, output: ({ data }) => data }
}

/** The bytes are not parsed, which a real caller would have to do. */
export async function redisRows({ socket }) {
  const client = await connectRedis(socket)
  await client.set('shelf', JSON.stringify(shelf()))
  return { run: () => client.getBuffer('shelf'), output: (bytes) => JSON.parse(bytes) }
}

export async function page({ socket }) {
  const { pages } = await connectScoped(socket)
  const headers = { 'content-type': 'text/html; charset=utf-8' }
  await pages.put('/', pageBody(PAGE_BYTES), { public: true, ...LIFE, headers })
  return { run: () => pages.get('/', { frozen: true }), output: ({ body }) => body }
}

export async function redisPage({ socket }) {
  const client = await connectRedis(socket)
  await client.set('/', pageBody(PAGE_BYTES))
  return { run: () => client.getBuffer('/'), output: (body) => body }
}
