import { residentBytes } from '../../tests/support/resident.mjs'
import { fill } from '../harness/fill.mjs'
import { asLong, atMost, count, size, spread, table } from '../report/tables.mjs'

// A round trip hides most of the daemon's share of the time, so calls are also timed in batches.
const BATCH = 100

async function daemonWithScopes(session, live) {
  const { socket, wire, pid } = await session.daemon(['--max-entries', String(live), '--ttl', '1h'])
  await wire.call('set', { scope: 'root', key: 'locale', value: 'en' })
  const memory = async () => [(await wire.call('stats')).memoryBytes, residentBytes(pid).now]
  const before = await memory()
  await fill(wire, live, 'fork', () => ({}))
  const [counted, resident] = (await memory()).map((bytes, i) => (bytes - before[i]) / live)
  // The first read pins the value, which is not what is timed.
  await fill(wire, live, 'get', (i) => ({ scope: `ss_${i}`, key: 'locale' }))
  return { socket, live, counted, resident }
}

export async function scopes(session) {
  const few = await daemonWithScopes(session, 100)
  const many = await daemonWithScopes(session, session.scale(100_000, 1000))
  const inBatchesOf = (batch) =>
    session.inTurns(
      {
        few: ['calls', 'throughScopes', { ...few, batch }],
        many: ['calls', 'throughScopes', { ...many, batch }],
      },
      { turns: session.scale(40, 1), turnMs: session.scale(40, 1) },
    )
  const [single, batched] = [await inBatchesOf(1), await inBatchesOf(BATCH)]

  const perCall = ({ median, p99 }) => spread({ median: median / BATCH, p99: p99 / BATCH })
  const callTimes = table(
    ['Time per call, median (p99)', ...[few, many].map(({ live }) => `${count(live)} live scopes`)],
    [
      ['One at a time', spread(single.few), spread(single.many)],
      [`${BATCH} at once`, perCall(batched.few), perCall(batched.many)],
    ],
  )
  const memory =
    `An empty scope adds ${size(many.counted)} to \`memoryBytes\`, ` +
    `and ${size(many.resident)} to the daemon's RSS.`
  const what = `A call with ${count(many.live)} live scopes, against ${few.live}`
  return {
    text: `${callTimes}\n\n${memory}`,
    targets: [
      asLong(what, single.many, single.few, 1.3),
      asLong(`The same, ${BATCH} calls at once`, batched.many, batched.few, 1.3),
      atMost('An empty scope', Math.max(many.counted, many.resident), 256, size),
    ],
  }
}
