// Stands in for the app's database.
import { setTimeout as sleep } from 'node:timers/promises'

export async function loadCatalog() {
  return [
    { id: 1, name: 'Assam', price: 7, supplierCost: 3 },
    { id: 2, name: 'Sencha', price: 9, supplierCost: 4 },
    { id: 3, name: 'Rooibos', price: 5, supplierCost: 2 },
  ]
}

export async function loadCart(visitor = 'a guest') {
  await sleep(200)
  return [{ id: 1, name: `Assam for ${visitor}` }]
}

/** Differs at each call, which shows whether a cache answered. */
export async function loadQuote() {
  return `quote-${crypto.randomUUID()}`
}
