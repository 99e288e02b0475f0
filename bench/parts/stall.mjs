// The longest wait of a second client, which calls without a pause while many pages go at once.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { until } from '../../tests/support/daemon.mjs'
import { startContender } from '../harness/contender.mjs'
import { fill } from '../harness/fill.mjs'
import { summarize, timed } from '../harness/statistics.mjs'
import { atMost, count, duration, table } from '../report/tables.mjs'

const BODY = Buffer.alloc(500, 'x')
const HOUR = 3_600_000
const LEAD_MS = 100

export async function stall(session) {
  const { socket, wire } = await session.daemon(['--max-memory', '1G'])
  const pages = session.scale(100_000, 500)
  const probe = await startContender('calls', 'ping', { socket })
  session.after(probe.end)
  await probe.time(session.scale(500, 1))

  const store = (ttlMs) =>
    fill(wire, pages, 'page.put', (i) => {
      const tags = ['catalog', `product:${i}`]
      return { key: `/product/${i}`, body: BODY, public: true, ttlMs: ttlMs(), tags }
    })
  const freed = () =>
    until(async () => (await wire.call('stats')).memory.pages === 0, 'the pages to be freed')
  async function longestWaitDuring(event) {
    const samples = probe.time(Infinity)
    await event()
    probe.interrupt()
    return summarize(await samples).longest
  }

  let storingMs = 0
  const invalidation = (what) => async () => {
    storingMs = Math.max(storingMs, await timed(() => store(() => HOUR)))
    return longestWaitDuring(async () => {
      assert.equal((await wire.call('invalidate', what)).count, pages)
      await freed()
    })
  }
  async function expiry() {
    const due = performance.now() + storingMs * 1.5 + LEAD_MS
    await store(() => Math.max(1, Math.round(due - performance.now())))
    await sleep(Math.max(0, due - LEAD_MS - performance.now()))
    return longestWaitDuring(freed)
  }
  const events = {
    'Invalidated by one tag': invalidation({ tags: ['catalog'] }),
    'Invalidated by prefix': invalidation({ pagePrefix: '/product/' }),
    'Invalidated with all': invalidation({ all: true }),
    'Expiring at the same moment': expiry,
    'Nothing happens': () => longestWaitDuring(() => sleep(session.scale(300, 1))),
  }

  const waits = Object.keys(events).map(() => [])
  for (let round = 0; round < session.scale(3, 1); round++) {
    for (const [i, event] of Object.values(events).entries()) waits[i].push(await event())
  }
  const results = waits.map(summarize)
  const [byTag, byPrefix, byAll, byExpiry] = results.map((result) => result.median)
  const whose = `Longest stall while ${count(pages)} pages`
  return {
    text: table(
      [`${count(pages)} pages`, 'Longest wait, median run', 'Worst run'],
      Object.keys(events).map((label, i) => [
        label,
        duration(results[i].median),
        duration(results[i].longest),
      ]),
    ),
    targets: [
      atMost(`${whose} expire`, byExpiry, 5, duration),
      atMost(`${whose} are invalidated`, Math.max(byTag, byPrefix, byAll), 5, duration),
    ],
  }
}
