// The 24 dearest rows of one region, a fifth of the collection.
import { listingText } from '../harness/data.mjs'
import { connectScoped } from './clients.mjs'

const LIMIT = 24
const IN_DAEMON = { replicaBytes: 0 }
const dearest = (from, ceiling) => ({
  from,
  where: ['and', ['eq', 'region', 'Europe'], ['lt', 'price', ceiling]],
  orderBy: [['price', 'desc']],
  limit: LIMIT,
})

// Above every price, and new each time, so that the daemon has not seen the query before.
const ceilingOf = (i) => 1000 + i

export async function first({ socket, from }) {
  const { root } = await connectScoped(socket, IN_DAEMON)
  return { run: (i) => root.query(dearest(from, ceilingOf(i))), output: (result) => result }
}

export function inNode({ count }) {
  const rows = JSON.parse(listingText(count))
  function run(i) {
    const ceiling = ceilingOf(i)
    const matches = rows.filter((row) => row.region === 'Europe' && row.price < ceiling)
    matches.sort((a, b) => b.price - a.price)
    return { data: matches.slice(0, LIMIT), total: matches.length }
  }
  return { run, output: (result) => result }
}

export async function repeated({ socket, from }) {
  const { root } = await connectScoped(socket, IN_DAEMON)
  return { run: () => root.query(dearest(from, ceilingOf(0))), output: ({ data }) => data.length }
}

/** The limit changes nothing but makes each query a new one. */
export async function byKey({ socket, from, count }) {
  const { root } = await connectScoped(socket, IN_DAEMON)
  return {
    run: (i) => root.query({ from, where: ['eq', 'id', (i * 7919) % count], limit: i + 1 }),
    output: (result) => result,
  }
}
