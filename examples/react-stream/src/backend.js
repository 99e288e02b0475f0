// Stands in for the shop's database and its slow services. Prices and delivery times are made up.
import { readFile } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'

const slowMs = Number(process.env.SLOW_MS ?? 1500)
const carts = new Map()

export const loads = { catalog: 0, cart: 0, delivery: 0, spotlight: 0 }
export const dataFile = (name) => new URL(name, import.meta.resolve('world-countries/package.json'))

const priceOf = (id) => 12 + (parseInt(id, 36) % 17)

export async function readCatalog() {
  loads.catalog++
  const countries = JSON.parse(await readFile(dataFile('countries.json'), 'utf8'))
  return countries.map(({ cca3, name, capital, region, subregion, area, languages }) => ({
    id: cca3.toLowerCase(),
    name: name.common,
    capital: capital[0] ?? null,
    region,
    subregion,
    area,
    languages: Object.values(languages),
    words: [name.common, name.official, ...capital].join(' ').toLowerCase(),
    price: priceOf(cca3),
  }))
}

export function readCart(visitor) {
  loads.cart++
  return [...(carts.get(visitor)?.values() ?? [])]
}

export function writeCart(visitor, { id, name, price }, by) {
  const cart = carts.get(visitor) ?? new Map()
  const count = (cart.get(id)?.count ?? 0) + by
  if (count > 0) cart.set(id, { id, name, price, count })
  else cart.delete(id)
  carts.set(visitor, cart)
  return [...cart.values()]
}

export async function quoteDelivery(visitor) {
  loads.delivery++
  if (slowMs) await sleep(slowMs)
  return { to: visitor, days: 2 + (visitor.length % 3) }
}

export async function pickSpotlight(largest) {
  loads.spotlight++
  if (slowMs) await sleep(slowMs / 3)
  return largest
}
