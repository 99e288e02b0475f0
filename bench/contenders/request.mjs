// One request: hold a user and a cart, and get script-safe bytes of the cart and a shared catalog.
// A contender may give a list of buffers, so none is charged for joining them.
import assert from 'node:assert/strict'
import { catalogOf } from '../harness/data.mjs'
import { scriptSafeJson as encode, UNSAFE } from '../harness/script-safe.mjs'
import { connectRedis, connectScoped } from './clients.mjs'

const userOf = (i) => ({ id: i, name: `Visitor ${i}`, email: `visitor${i}@example.com` })
const cartOf = (i) => [
  { id: 1, quantity: (i % 5) + 1, note: `for visitor ${i}` },
  { id: 2, quantity: 1, note: '</script>' },
  { id: 3, quantity: 2, note: '' },
]

const payloadOf = (cart, catalog) => ({
  version: 1,
  generatedAt: Date.now(),
  collections: [
    { id: 'cart', rows: cart },
    { id: 'catalog', rows: catalog },
  ],
  liveQueries: [],
})

const TAIL = Buffer.from('}],"liveQueries":[]}')
const assemble = (cartText, catalog) => [
  Buffer.from(
    `{"version":1,"generatedAt":${Date.now()},"collections":[{"id":"cart","rows":${cartText}},` +
      '{"id":"catalog","rows":',
  ),
  catalog,
  TAIL,
]

function output(result, parse = JSON.parse) {
  const text = Buffer.concat([result].flat()).toString()
  assert.equal(text.search(UNSAFE), -1, 'the payload is not safe in a script')
  return { ...parse(text), generatedAt: 0 }
}

export async function scoped({ socket, method, withScope, options }) {
  const client = await connectScoped(socket, options)
  function render(scope, i) {
    scope.set('user', userOf(i))
    scope.put('cart', cartOf(i))
    scope.include('cart')
    scope.include('catalog')
    return scope[method]()
  }
  async function run(i) {
    const scope = client.fork()
    const payload = await render(scope, i)
    scope.dispose()
    return payload
  }
  return { output, run: withScope ? (i) => client.withScope((scope) => render(scope, i)) : run }
}

// The request's state is written, read back and deleted, all in the one round trip.
const HOLD_STATE = `
  redis.call('HSET', KEYS[1], 'user', ARGV[1], 'cart', ARGV[2])
  local cart = redis.call('HGET', KEYS[1], 'cart')
  redis.call('DEL', KEYS[1])`

async function redisWithCatalog({ socket, bytes }) {
  const redis = await connectRedis(socket)
  await redis.set('catalog', encode(catalogOf(bytes)))
  return redis
}

export async function redisLua(settings) {
  const redis = await redisWithCatalog(settings)
  const script = await redis.script(
    'LOAD',
    `${HOLD_STATE} return {cart, redis.call('GET', KEYS[2])}`,
  )
  async function run(i) {
    const state = [JSON.stringify(userOf(i)), encode(cartOf(i))]
    const [cart, catalog] = await redis.evalshaBuffer(
      script,
      2,
      `request:${i}`,
      'catalog',
      ...state,
    )
    return assemble(cart, catalog)
  }
  return { run, output }
}

/** Keeps the catalog out of Lua, which would copy it twice more. */
export async function redisPipeline(settings) {
  const redis = await redisWithCatalog(settings)
  const script = await redis.script('LOAD', `${HOLD_STATE} return cart`)
  async function run(i) {
    const [[, cart], [, catalog]] = await redis
      .pipeline()
      .evalsha(script, 1, `request:${i}`, JSON.stringify(userOf(i)), encode(cartOf(i)))
      .getBuffer('catalog')
      .exec()
    return assemble(cart, catalog)
  }
  return { run, output }
}

export function stringify({ bytes }) {
  const catalog = catalogOf(bytes)
  return { run: (i) => Buffer.from(encode(payloadOf(cartOf(i), catalog))), output }
}

export async function devalue({ bytes }) {
  const library = await import('devalue')
  const catalog = catalogOf(bytes)
  return {
    run: (i) => Buffer.from(library.stringify(payloadOf(cartOf(i), catalog))),
    output: (result) => output(result, library.parse),
  }
}

export function memoized({ bytes }) {
  const catalog = Buffer.from(encode(catalogOf(bytes)))
  return { run: (i) => assemble(encode(cartOf(i)), catalog), output }
}
