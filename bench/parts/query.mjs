import { bin } from '../../tests/support/wire.mjs'
import { listingText } from '../harness/data.mjs'
import { asLong, count, spread, table } from '../report/tables.mjs'

export async function query(session) {
  const { socket, wire } = await session.daemon()
  const [few, many] = [1000, session.scale(100_000, 2000)]
  const settingsFor = async (rowCount) => {
    const from = `${rowCount} rows`
    const rows = bin(listingText(rowCount))
    await wire.call('put', { scope: 'root', collection: from, rows, key: 'id' })
    return { socket, from, count: rowCount }
  }
  const [small, large] = [await settingsFor(few), await settingsFor(many)]

  const againstNode = (settings) =>
    session.inTurns({ daemon: ['query', 'first', settings], node: ['query', 'inNode', settings] })
  const bySize = (name) =>
    session.inTurns({ small: ['query', name, small], large: ['query', name, large] })
  const [firstSmall, firstLarge] = [await againstNode(small), await againstNode(large)]
  const [repeated, byKey] = [await bySize('repeated'), await bySize('byKey')]

  const sizes = `${count(many)} rows, against ${count(few)}`
  return {
    text: table(
      ['Median (p99)', `${count(few)} rows`, `${count(many)} rows`],
      [
        ['A first query', firstSmall.daemon, firstLarge.daemon],
        ['filter and sort in Node', firstSmall.node, firstLarge.node],
        ['The same query again', repeated.small, repeated.large],
        ['A row by its key', byKey.small, byKey.large],
      ].map(([label, ...results]) => [label, ...results.map(spread)]),
    ),
    targets: [
      asLong(
        `A first query on ${count(many)} rows, against Node`,
        firstLarge.daemon,
        firstLarge.node,
        3,
      ),
      asLong(`A repeated query on ${sizes}`, repeated.large, repeated.small, 1.3),
      asLong(`A key lookup in ${sizes}`, byKey.large, byKey.small, 1.3),
    ],
  }
}
