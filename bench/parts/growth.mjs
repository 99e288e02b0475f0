// Each job at a usual size and at ten times that.
import assert from 'node:assert/strict'
import { bin } from '../../tests/support/wire.mjs'
import { connectScoped } from '../contenders/clients.mjs'
import { listingText } from '../harness/data.mjs'
import { summarize, timed } from '../harness/statistics.mjs'
import { atMost, count, duration, size, table, times } from '../report/tables.mjs'

const BATCH = 100
const MEMORY = 'Memory held'

/** One figure for each job. The collection is new each time, so nothing is answered from memory. */
async function measure(client, rows, rowCount) {
  const figures = {}
  const step = async (label, task) => (figures[label] = await timed(task))
  const held = async () => (await client.call('stats')).memoryBytes
  const { id: scope } = await client.call('fork')
  const target = { scope, collection: 'listing' }
  const ids = Array.from({ length: rowCount / 2 }, (_, i) => i * 2)

  const before = await held()
  await step('Write, with a key', () => client.call('put', { ...target, rows, key: 'id' }))
  figures[MEMORY] = (await held()) - before

  const query = async (args, expected) =>
    assert.equal((await client.call('query', { scope, from: 'listing', ...args })).total, expected)
  await step('Sort every row', () =>
    query({ orderBy: [['price']], offset: rowCount - 1 }, rowCount),
  )
  await step('Find half the keys with in', () =>
    query({ where: ['in', 'id', ids], limit: 1 }, ids.length),
  )
  await client.call('include', { ...target, omit: ['price', 'rating.count'] })
  await step('Redact and serialize', () => client.call('serialize', { scope }))
  await step('Upsert one row', () =>
    client.call('put', { ...target, rows: [{ id: 1 }], replace: false }),
  )
  await step('Remove half the rows', () => client.call('remove', { ...target, keys: ids }))
  await step('Set as many values', async () => {
    const set = (i) => client.call('set', { scope, key: `value ${i}`, value: i })
    for (let start = 0; start < rowCount; start += BATCH) {
      await Promise.all(Array.from({ length: BATCH }, (_, i) => set(start + i)))
    }
  })
  await client.call('dispose', { scope })
  await step('Stream as many resources', () =>
    client.withScope((request) => {
      const names = Array.from({ length: rowCount }, (_, n) => `resource ${n}`)
      for (const name of names) request.startResource(name)
      return Promise.all(
        names.map((name) => (request.endResource(name, { data: 1 }), request.flush())),
      )
    }),
  )
  return figures
}

export async function growth(session) {
  const { socket } = await session.daemon(['--max-memory', '1G', '--max-scope-bytes', '512M'])
  const client = await connectScoped(socket)
  session.after(() => client.close())
  const usual = session.scale(5000, 100)
  const sizes = [usual, usual * 10].map((rowCount) => ({
    rowCount,
    rows: bin(listingText(rowCount)),
    runs: [],
  }))
  for (let round = 0; round < session.scale(7, 1); round++) {
    for (const { rows, rowCount, runs } of sizes) runs.push(await measure(client, rows, rowCount))
  }

  const jobs = Object.keys(sizes[0].runs[0]).map((label) => {
    const [small, large] = sizes.map(({ runs }) => summarize(runs.map((run) => run[label])).median)
    const format = label === MEMORY ? size : duration
    return {
      ratio: large / small,
      cells: [label, format(small), format(large), times(large / small)],
    }
  })
  const headings = sizes.map(
    ({ rows, rowCount }) => `${count(rowCount)} rows, ${size(rows.length)}`,
  )
  const steepest = Math.max(...jobs.map((job) => job.ratio))
  return {
    text: table(
      ['Median', ...headings, 'Growth'],
      jobs.map((job) => job.cells),
    ),
    targets: [atMost('The steepest growth at ten times the size', steepest, 15, times)],
  }
}
