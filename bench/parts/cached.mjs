import { fork } from 'node:child_process'
import { once } from 'node:events'
import { asFast, atMost, count, spread, table } from '../report/tables.mjs'

const LABELS = {
  scoped: 'scoped',
  redis: 'Redis GET',
  bentocache: 'BentoCache',
  lruCache: 'lru-cache',
}

async function startWorker(session, cache, socket) {
  const child = fork(new URL('../harness/cache-worker.mjs', import.meta.url), [cache, socket])
  session.after(() => child.kill('SIGKILL'))
  const failed = once(child, 'exit').then(() => Promise.reject(new Error(`${cache} ended`)))
  const reply = async () => (await Promise.race([once(child, 'message'), failed]))[0].value
  await reply()
  return (message) => (child.send(message), reply())
}

async function countStaleReads(session, cache, socket, rounds) {
  const writer = await startWorker(session, cache, socket)
  const reader = await startWorker(session, cache, socket)
  let stale = 0
  for (let version = 1; version <= rounds; version++) {
    await reader({ version: version - 1, invalidates: true })
    await reader({ version: version - 1 })
    await writer({ version, invalidates: true })
    stale += (await reader({ version })) !== version
  }
  return stale
}

export async function cached(session) {
  const sockets = {}
  for (const cache of Object.keys(LABELS))
    sockets[cache] = (await (cache === 'scoped' ? session.daemon() : session.redis())).socket
  const warm = ([cache, socket]) => [cache, ['cached', 'warm', { cache, socket }]]
  const calls = await session.inTurns(Object.fromEntries(Object.entries(sockets).map(warm)))
  const rounds = session.scale(2000, 20)
  const stale = {}
  for (const [cache, socket] of Object.entries(sockets))
    stale[cache] = await countStaleReads(session, cache, socket, rounds)

  const line = ([cache, label]) => [label, spread(calls[cache]), count(stale[cache])]
  const heading = ['Cache', 'A warm call: median (p99)', `Stale reads in ${count(rounds)}`]
  return {
    text: table(heading, Object.entries(LABELS).map(line)),
    targets: [
      asFast('A warm call of a cached function, against Redis GET', calls.scoped, calls.redis, 8),
      atMost('Stale reads of it after an answered invalidation', stale.scoped, 0, count),
    ],
  }
}
