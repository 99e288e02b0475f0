// Rows from the world-countries package (ODbL), repeated under new ids to reach a size.
import { createRequire } from 'node:module'

const countries = createRequire(import.meta.url)('world-countries')

/** Whole countries of about 2.4 KB each, as close to `bytes` of JSON as they come. */
export function catalogOf(bytes) {
  const rows = []
  for (let size = 0; ;) {
    const row = { id: rows.length, ...countries[rows.length % countries.length] }
    const rowSize = Buffer.byteLength(JSON.stringify(row))
    if (rows.length && size + rowSize / 2 > bytes) return JSON.parse(JSON.stringify(rows))
    rows.push(row)
    size += rowSize
  }
}

/** Rows of about 190 bytes: some fields of a country, and a price that is spread evenly. */
export function listingText(count) {
  const rows = Array.from({ length: count }, (_, id) => {
    const { name, region, subregion, capital, area, latlng } = countries[id % countries.length]
    const price = ((Math.imul(id + 1, 0x9e3779b1) >>> 8) % 100_000) / 100
    const rating = { avg: (id % 41) / 10 + 1, count: id % 77 }
    return { id, name: name.common, region, subregion, capital, area, latlng, price, rating }
  })
  return JSON.stringify(rows)
}

export const pageBody = (bytes) =>
  Buffer.from(JSON.stringify(catalogOf(bytes * 2))).subarray(0, bytes)
