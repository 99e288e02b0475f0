// The kinds of request in the soak. Each visitor has a marker, and gives back all the text it saw.
import assert from 'node:assert/strict'

const catalog = Array.from({ length: 100 }, (_, id) => ({
  id,
  price: id % 17,
  cost: 'HIDDEN',
  text: 'x'.repeat(200),
}))
const shared = { key: 'id', ttlMs: 2000, staleMs: 2000, tags: ['catalog'], omit: ['cost'] }
const withCatalog = (scope) => scope.ensureShared('catalog', () => catalog, shared)

function withCart(scope, marker) {
  scope.set('user', marker)
  scope.set('token', 'HIDDEN', { secret: true })
  scope.put('cart', [{ id: 1, owner: marker }], { key: 'id' })
  scope.include('cart')
}

async function cart(scope, marker) {
  withCart(scope, marker)
  return `${await scope.serialize()}${await scope.serialize({ format: 'values' })}`
}

async function catalogInParts(scope, marker) {
  await withCatalog(scope)
  withCart(scope, marker)
  scope.include('catalog')
  return Buffer.concat(await scope.serializeParts())
}

async function privateCopy(scope, marker, random) {
  await withCatalog(scope)
  scope.put('catalog', [{ id: random.below(100), price: 99, marker }], { replace: false })
  await scope.query({ from: 'catalog', where: ['gt', 'price', 15], id: 'q', transfer: 'always' })
  return scope.serialize()
}

async function stream(scope, marker) {
  const child = scope.fork()
  child.startResource('reviews')
  withCart(scope, marker)
  const first = await child.flush()
  child.endResource('reviews', { data: marker })
  return `${first.payload}${(await child.flush({ end: true })).payload}`
}

/** Every render tries to store its page, and one in ten has a marker in it. */
async function page(scope, marker, random) {
  const { pages } = scope.client
  const key = `/${random.below(500)}`
  const { body, lease } = await pages.get(key, { acquire: true })
  assert.doesNotMatch(String(body), /visitor-/, 'a personal page was cached')
  if (lease) {
    try {
      await withCatalog(scope)
      if (random.chance(10)) withCart(scope, marker)
      const rendered = await scope.serialize()
      await pages.put(key, rendered, { scope, lease, ttlMs: 1000, staleMs: 500, tags: [key] })
    } finally {
      await lease.release()
    }
  }
  return marker
}

async function invalidation(scope, marker, random) {
  await scope.client.invalidate({ tags: [random.chance(5) ? 'catalog' : `/${random.below(500)}`] })
  return marker
}

const weights = [
  [cart, 50],
  [catalogInParts, 10],
  [privateCopy, 5],
  [stream, 15],
  [page, 19],
  [invalidation, 1],
]
export const visits = weights.flatMap(([visit, weight]) => Array(weight).fill(visit))
