import { loadCart, loadCatalog } from './database.js'

export async function fill(scope, visitor) {
  await scope.ensureShared('catalog', loadCatalog, { key: 'id', ttlMs: 60_000 })
  scope.put('cart', await loadCart(visitor), { key: 'id' })
  scope.include('catalog', { omit: ['supplierCost'] })
  scope.include('cart')
}
