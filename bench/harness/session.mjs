// What a part measures with. Closing the session ends all that was started through it.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import {
  accepts,
  plainDaemonPath,
  startDaemon,
  temporaryFolder,
  until,
} from '../../tests/support/daemon.mjs'
import { connectWire } from '../../tests/support/wire.mjs'
import { startContender } from './contender.mjs'
import { summarize } from './statistics.mjs'

async function startRedis(after) {
  const folder = temporaryFolder()
  const socket = join(folder, 'redis.sock')
  const flags = ['--port', '0', '--unixsocket', socket, '--save', '', '--dir', folder]
  const child = spawn('redis-server', flags, { stdio: 'ignore' })
  await once(child, 'spawn').catch(({ message }) => {
    throw new Error(`the benchmark needs redis-server (${message})`)
  })
  const exited = once(child, 'exit')
  const kill = () => child.kill('SIGKILL')
  process.on('exit', kill)
  after(() => {
    process.off('exit', kill)
    kill()
    return exited
  })
  await until(() => accepts(socket), 'redis-server to listen')
  return { socket }
}

export function openSession({ smoke }) {
  const cleanups = []
  const after = (cleanup) => void cleanups.push(cleanup)
  const scale = (full, tiny) => (smoke ? tiny : full)

  return {
    after,
    /** The first for a real run, the second for a smoke run. */
    scale,
    redis: () => startRedis(after),

    /** A daemon, with `wire` to set it up and to inspect it. */
    async daemon(flags = []) {
      const daemon = await startDaemon({ after }, flags, { program: plainDaemonPath })
      return { ...daemon, wire: await connectWire({ after }, daemon.socket) }
    },

    /**
     * Runs contenders, given as {label: [file, export, settings]}, in turns, so that drift in the
     * machine's speed reaches them all. Their outputs must agree, before and after.
     * Gives {label: {median, p99}} in milliseconds.
     */
    async inTurns(entries, { turns = scale(10, 1), turnMs = scale(80, 1) } = {}) {
      const labels = Object.keys(entries)
      const contenders = await Promise.all(labels.map((label) => startContender(...entries[label])))
      const checkOutputs = async () => {
        const outputs = await Promise.all(contenders.map((contender) => contender.output()))
        outputs.forEach((output, i) => {
          assert.equal(output, outputs[0], `${labels[i]} and ${labels[0]} give different outputs`)
        })
      }
      try {
        await checkOutputs()
        for (const contender of contenders) await contender.time(turnMs * 4)
        const samples = labels.map(() => [])
        for (let turn = 0; turn < turns; turn++) {
          for (const [i, contender] of contenders.entries()) {
            samples[i].push(await contender.time(turnMs))
          }
        }
        await checkOutputs()
        return Object.fromEntries(labels.map((label, i) => [label, summarize(samples[i].flat())]))
      } finally {
        await Promise.all(contenders.map((contender) => contender.end()))
      }
    },

    async close() {
      while (cleanups.length) await cleanups.pop()()
    },
  }
}
