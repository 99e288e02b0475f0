// Mixed requests from real workers, among killed clients, stalled readers and daemon restarts.
// SOAK_REQUESTS sets their number. Memory is read from /proc, so this uses the plain build.
import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { createConnection } from 'node:net'
import { test } from 'node:test'
import { plainDaemonPath, startDaemon, until } from '../support/daemon.mjs'
import { residentBytes } from '../support/resident.mjs'
import { connectWire, notification, request } from '../support/wire.mjs'

const REQUESTS = Number(process.env.SOAK_REQUESTS ?? 30_000)
const ROUNDS = 20
/** Restarts come early, so that the last daemon lives long enough to show a leak. */
const restarts = { 1: 'kill', 3: 'stop', 5: 'kill' }
const FIRST_MEASURED = 8
const MB = 1 << 20

function startWorker(t, socket, seed) {
  const program = new URL('worker.mjs', import.meta.url)
  const child = fork(program, [socket, seed], { execArgv: ['--expose-gc'] })
  t.after(() => child.kill('SIGKILL'))
  const ended = new Promise((settle) => child.on('exit', (code, signal) => settle(signal ?? code)))
  return {
    async run(count) {
      child.send(count)
      const answer = new Promise((settle) => child.once('message', settle))
      const outcome = await Promise.race([answer, ended])
      assert.equal(typeof outcome, 'object', `worker ${seed} ended with ${outcome}`)
      return outcome
    },
    async killAtWork() {
      child.send(Number.MAX_SAFE_INTEGER)
      await this.run(200)
      child.kill('SIGKILL')
      assert.equal(await ended, 'SIGKILL')
    },
  }
}

/** Holds a scope, asks for far more than a socket holds, and reads nothing. */
function stall(path) {
  const socket = createConnection(path).pause()
  socket.on('error', () => {})
  socket.write(notification('fork', { as: 1 }))
  socket.write(notification('set', { scope: 1, key: 'user', value: 'visitor-0-0 '.repeat(5000) }))
  socket.write(Buffer.concat(Array(500).fill(request(1, 'get', { scope: 1, key: 'user' }))))
  return socket
}

/** The least of the last three readings over the least of the first three, which ignores spikes. */
const growth = (readings) => Math.min(...readings.slice(-3)) - Math.min(...readings.slice(0, 3))

test(`${REQUESTS} requests: no visitor sees another, and memory stays flat`, async (t) => {
  let daemon = await startDaemon(t, ['--max-memory', '32M'], { program: plainDaemonPath })
  const workers = [1, 2].map((seed) => startWorker(t, daemon.socket, seed))
  const share = Math.ceil(REQUESTS / ROUNDS / workers.length)
  const readings = { daemon: [], heap: [] }
  let served = 0
  let busy

  async function disturb(round) {
    if (round % 2 === 0) return startWorker(t, daemon.socket, 100 + round).killAtWork()
    if (!restarts[round]) return
    const wire = await connectWire(t, daemon.socket)
    const forks = async () => (await wire.call('stats')).methods.fork?.calls ?? 0
    const before = await forks()
    await until(async () => !busy || (await forks()) > before + 100, 'requests in flight')
    await daemon[restarts[round]]()
    daemon = await daemon.startAgain()
  }

  for (let round = 0; round < ROUNDS; round++) {
    const stalled = stall(daemon.socket)
    busy = true
    const working = Promise.all(workers.map((worker) => worker.run(share)))
    const [outcomes] = await Promise.all([working.finally(() => (busy = false)), disturb(round)])
    stalled.destroy()
    served += outcomes[0].served + outcomes[1].served
    if (round >= FIRST_MEASURED) {
      readings.daemon.push(residentBytes(daemon.pid).now)
      readings.heap.push(Math.max(...outcomes.map(({ heap }) => heap)))
    }
  }

  for (const [name, values] of Object.entries(readings)) {
    t.diagnostic(`${name}, MB: ${values.map((bytes) => (bytes / MB).toFixed(1)).join(' ')}`)
  }
  t.diagnostic(`${served} requests were served by the daemon`)
  assert.ok(served > REQUESTS / 2)
  assert.ok(growth(readings.daemon) < 2 * MB, 'the daemon grew')
  assert.ok(growth(readings.heap) < MB, "a worker's heap grew")

  const wire = await connectWire(t, daemon.socket)
  await until(async () => {
    const { scopes, leases, waiters } = await wire.call('stats')
    return scopes + leases + waiters === 0
  }, 'every scope, lease and waiter to end')
})
