// A small catalog, and pages that each show one query on it.
import { HOUR } from './harness.mjs'

export const LIFE = { ttlMs: HOUR, staleMs: HOUR }

export const catalog = () => [
  { id: 1, kind: 'tea', price: 10 },
  { id: 2, kind: 'tea', price: 20 },
  { id: 3, kind: 'tea', price: 30 },
  { id: 4, kind: 'pot', price: 40 },
]

const product = (id) => ({ where: ['eq', 'id', id], one: true })
const shelf = (kind) => ({
  where: ['eq', 'kind', kind],
  orderBy: [['price']],
  select: ['id', 'price'],
  limit: 2,
})

export const PAGES = {
  '/1': product(1),
  '/4': product(4),
  '/9': product(9),
  '/tea': shelf('tea'),
  '/pot': shelf('pot'),
  '/cheap': { where: ['lt', 'price', 5] },
}

export const upsert = ({ root }, row) => root.put('catalog', [row], { replace: false })

export async function renderPage({ fork, pages }, key, afterQuery, options) {
  const scope = await fork({ public: true })
  await scope.query('catalog', PAGES[key])
  await afterQuery?.(scope)
  const result = await pages.put(key, { scope: scope.id, ...LIFE, ...options })
  await scope.call('dispose')
  return result
}

export async function renderAll(host) {
  for (const key of Object.keys(PAGES)) await renderPage(host, key)
}

export async function outdatedPages({ pages }) {
  const keys = Object.keys(PAGES).sort()
  const states = await Promise.all(keys.map((key) => pages.state(key)))
  return keys.filter((_, at) => states[at] !== 'hit')
}
