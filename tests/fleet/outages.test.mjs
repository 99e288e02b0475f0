import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { inFlight, until } from '../daemon/harness.mjs'
import { daemonPath, scopectlPath, temporaryFolder } from '../support/daemon.mjs'
import { freePort } from '../support/example.mjs'
import { startRedis } from '../support/redis.mjs'
import { SHARED, startFleet, startHost } from './fleet.mjs'

test('with Redis frozen each host serves alone, and then recovers', async (t) => {
  const { a, b, redis, allAre, settled } = await startFleet(t)
  await b.pages.put('/held')
  redis.signal('SIGSTOP')
  const miss = inFlight(b.pages.acquire('/new'))
  assert.equal(await b.pages.state('/held'), 'hit')
  assert.deepEqual(await b.pages.put('/new', { lease: (await miss).lease }), { stored: true })
  assert.equal((await b.redisStats()).state, 'degraded')

  // Replies come in order unless a call waits, so this miss did not.
  const later = inFlight(b.pages.acquire('/later'))
  await b.call('hello')
  assert.equal(later.answered, true)

  redis.signal('SIGCONT')
  await allAre('connected')
  await settled()
  assert.equal(await a.pages.state('/held'), 'hit')
  assert.deepEqual(await b.held(), ['/held', '/new'])
})

test('a host that was cut off replays what it missed, and delivers what it owes', async (t) => {
  const { a, b, cable, settled } = await startFleet(t)
  for (const key of ['/kept', '/missed', '/owed']) await b.pages.put(key, { tags: [key] })
  await b.root.set('changed', 'old', SHARED)
  await b.root.set('updated', 'old', SHARED)
  await settled()
  for (const key of ['/kept', '/missed']) await a.pages.get(key)

  cable.cut()
  await a.is('degraded')
  await b.call('invalidate', { tags: ['/missed'] })
  await b.root.set('changed', 'new', SHARED)
  await a.call('invalidate', { tags: ['/owed'] })
  await a.root.set('updated', 'new', SHARED)
  assert.deepEqual([await a.held(), (await a.redisStats()).queued], [['/kept', '/missed'], 2])

  cable.mend()
  await a.is('connected')
  await settled(a)
  await settled(b)
  assert.deepEqual([await a.held(), await b.held()], [['/kept'], ['/kept']])
  assert.deepEqual([await a.root.get('changed'), await b.root.get('updated')], ['new', undefined])
  const { queued, resets } = await a.redisStats()
  assert.deepEqual([queued, resets], [0, 0])
})

test('a queue that overflows is delivered as an invalidation of everything', async (t) => {
  const { a, b, cable } = await startFleet(t)
  await b.pages.put('/', { tags: ['4999'] })
  cable.cut()
  await a.is('degraded')
  await Promise.all(
    Array.from({ length: 5000 }, (_, n) => a.call('invalidate', { tags: [`${n}`] })),
  )
  assert.equal((await a.redisStats()).queued, 4096)
  cable.mend()
  await until(async () => (await b.held()).length === 0)
})

const losses = {
  'the log was trimmed': async ({ a, b, cable, redis }) => {
    cable.cut()
    await a.is('degraded')
    await b.call('invalidate', { page: '/other' })
    await redis.run('XTRIM', 'scoped:v1:log', 'MAXLEN', '0')
    cable.mend()
  },
  'Redis was flushed': ({ redis }) => redis.run('FLUSHALL'),
  'Redis was restarted': async ({ redis }) => {
    await redis.kill()
    await redis.start()
  },
  'an event cannot be read': async ({ redis }) => {
    const [score] = await redis.run('ZINCRBY', 'scoped:v1:marks', '-1', '#position')
    await redis.run('XADD', 'scoped:v1:log', `${-score}-0`, 'junk', '1')
  },
}

for (const [loss, cause] of Object.entries(losses)) {
  test(`a host drops what it shares when ${loss}`, async (t) => {
    const fleet = await startFleet(t)
    const { a, b, allAre, settled } = fleet
    await a.pages.put('/')
    await a.root.set('shared', 1, SHARED)
    await a.root.set('own', 1)
    await cause(fleet)
    await until(async () => (await a.redisStats()).resets > 0)
    assert.deepEqual(
      [await a.held(), await a.root.get('shared'), await a.root.get('own')],
      [[], undefined, 1],
    )

    await allAre('connected')
    await until(async () => {
      await a.pages.put('/again')
      return (await b.pages.state('/again')) === 'hit'
    })
    await settled()
  })
}

test('a Redis that comes back from an old snapshot revives nothing', async (t) => {
  const { a, b, redis, allAre } = await startFleet(t)
  await a.pages.put('/', { tags: ['t'] })
  await redis.run('SAVE')
  await a.call('invalidate', { tags: ['t'] })
  await redis.kill()
  await allAre('degraded')
  await redis.start()
  await allAre('connected')
  assert.deepEqual(await redis.run('EXISTS', 'scoped:v1:item:page:/'), ['1'])
  assert.equal(await b.pages.state('/'), 'miss')
})

test('a warm start drops what was shared, and keeps the rest', async (t) => {
  const { b, redis } = await startFleet(t)
  const flags = ['--state-file', join(temporaryFolder(), 'state')]
  const before = await startHost(t, redis.url, flags)
  await before.pages.put('/', { tags: ['t'] })
  await before.root.set('own', 1)
  await before.daemon.stop()
  await b.call('invalidate', { tags: ['t'] })
  const after = await startHost(t, redis.url, flags)
  await after.is('connected')
  assert.deepEqual([await after.pages.state('/'), await after.root.get('own')], ['miss', 1])
})

test('a daemon starts without Redis, and joins when it appears', async (t) => {
  const redis = await startRedis(t)
  await redis.kill()
  const host = await startHost(t, redis.url)
  assert.ok((await host.pages.acquire('/')).lease)
  assert.equal((await host.redisStats()).state, 'degraded')
  await redis.start()
  await host.is('connected')
})

test('it logs in over TCP, and the password is in no log and no stats', async (t) => {
  const port = String(await freePort())
  const password = 'hunter2@/%'
  const user = ['--user', 'app', 'on', `>${password}`, '~*', '+@all']
  await startRedis(t, ['--port', port, '--bind', '127.0.0.1', '--requirepass', password, ...user])
  const file = join(temporaryFolder(), 'password')
  writeFileSync(file, `${password}\r\n`)
  const verbose = ['--log-level', 'debug']
  const hosts = await Promise.all([
    startHost(t, `redis://app:${encodeURIComponent(password)}@localhost:${port}/3`, verbose),
    startHost(t, `redis://127.0.0.1:${port}/3`, ['--redis-password-file', file, ...verbose]),
    startHost(t, `redis://:hunter2-wrong@127.0.0.1:${port}`, verbose),
  ])
  const [inUrl, inFile, wrong] = hosts
  await Promise.all([inUrl.is('connected'), inFile.is('connected')])
  await inUrl.pages.put('/')
  assert.equal(await inFile.pages.state('/'), 'hit')
  await until(() => /WRONGPASS/.test(wrong.daemon.log()))
  for (const host of hosts) {
    assert.doesNotMatch(host.daemon.log() + JSON.stringify(await host.stats()), /hunter2/)
  }
})

test('a bad address stops the start, and is not repeated', () => {
  const folder = temporaryFolder()
  const cases = [
    [['--redis', 'redis://:hunter2@127.0.0.1:99999'], /redis: the port/],
    [['--redis', 'redis://:hunter2%zz@127.0.0.1:1'], /redis: .*escape/],
    [['--redis', 'redis://hunter2@127.0.0.1:1'], /redis: .*no password/],
    [['--redis', 'redis://127.0.0.1:1/hunter2'], /redis: only \/DATABASE/],
    [
      ['--redis', `unix://${folder}/r`, '--redis-password-file', `${folder}/none`],
      /redisPasswordFile/,
    ],
  ]
  for (const [flags, reason] of cases) {
    const run = spawnSync(daemonPath, ['--socket', join(folder, 's'), ...flags], {
      encoding: 'utf8',
    })
    assert.equal(run.status, 2)
    assert.match(run.stderr, reason)
    assert.doesNotMatch(run.stderr, /hunter2/)
  }
})

test('scopectl shows the state of the link, and its metrics stay valid', async (t) => {
  const redis = await startRedis(t)
  const host = await startHost(t, redis.url)
  const scopectl = (command) =>
    spawnSync(scopectlPath, ['--socket', host.daemon.socket, command], { encoding: 'utf8' }).stdout
  await host.is('connected')
  assert.match(scopectl('metrics'), /^scoped_redis_connected 1$/m)
  await redis.kill()
  await host.is('degraded')
  assert.match(scopectl('stats'), /degraded/)
  const input = scopectl('metrics')
  assert.match(input, /^scoped_redis_connected 0$/m)
  assert.deepEqual(input.match(/^scoped_.*queued.*/gm), ['scoped_redis_queued 0'])
  assert.equal(spawnSync('promtool', ['check', 'metrics'], { input }).status, 0)
})
