// A worker of the soak: worker.mjs SOCKET SEED. Each message asks for that many visits, and is
// answered with how many the daemon served and the heap that is left. A leak ends the process.
import assert from 'node:assert/strict'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { connect } from 'scoped-ssr'
import { seeded } from '../support/random.mjs'
import { visits } from './visits.mjs'

const AT_ONCE = 32
/** What a lost daemon, a killed lease holder or a personal page rightly gives. */
const expectedCodes = ['unavailable', 'shutting_down', 'not_cacheable']

const [socket, seed] = process.argv.slice(2)
const random = seeded(Number(seed))
const connecting = connect({ socket, timeoutMs: 30_000, onWarning() {} })
let visitors = 0

/** Whether the daemon served the visit to its end. */
async function visit(scope) {
  const marker = `visitor-${seed}-${visitors++}`
  const seen = String(await random.oneOf(visits)(scope, marker, random))
  assert.deepEqual([...new Set(seen.match(/visitor-\d+-\d+/g))], [marker])
  assert.doesNotMatch(seen, /HIDDEN/)
  return !scope.local
}

process.on('message', async (count) => {
  const client = await connecting
  let served = 0
  async function serve() {
    while (count-- > 0) {
      try {
        if (await client.withScope(visit)) served++
      } catch (error) {
        if (!expectedCodes.includes(error.code)) throw error
      }
      // A request without the daemon does no I/O, so the reconnect needs a turn of the loop.
      if (!client.connected) await nextTurn()
    }
  }
  await Promise.all(Array.from({ length: AT_ONCE }, serve))
  globalThis.gc()
  process.send({ served, heap: process.memoryUsage().heapUsed })
})
process.on('disconnect', () => process.exit())
