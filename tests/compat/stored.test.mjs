// What the released version has stored, in its state file and in Redis, and what it does not know of.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { rowsOfSize, start, until } from '../daemon/harness.mjs'
import { SHARED, startFleet } from '../fleet/fleet.mjs'
import { runScript, shipped } from '../node/support.mjs'
import { assertStocked, stock } from '../state/stock.mjs'
import { temporaryFolder } from '../support/daemon.mjs'
import { clientOf, current, daemonOf, testWithReleased } from './versions.mjs'

testWithReleased("the released daemon's state file opens whole", async (t, released) => {
  const flags = ['--state-file', join(temporaryFolder(), 'state')]
  const before = await start(t, flags, { program: released.daemonPath })
  await stock(before)
  await before.daemon.stop()
  await assertStocked(await start(t, flags))
})

testWithReleased('a fleet of both versions loses no change', async (t, released) => {
  const { hosts, settled } = await startFleet(t, { programs: [undefined, released.daemonPath] })
  const clients = await Promise.all(hosts.map(({ daemon }) => clientOf(t, current, daemon)))
  const options = { key: 'id', tags: ['shop'], ...SHARED }
  let version = 0
  const rows = () => [{ id: 1, version }]
  const load = (client) =>
    client.withScope(async (scope) => {
      const [row] = await scope.loadShared('catalog', rows, options)
      // It is stored as a record of version 2, which the released daemon takes for a miss.
      const value = await scope.loadSharedValue('price', () => version, {
        tags: ['shop'],
        ...SHARED,
      })
      const { state, body } = await client.pages.get('/')
      if (state !== 'hit') await client.pages.put('/', `${row.version}`, { scope, ...SHARED })
      return [row.version, value, state === 'hit' ? Number(body) : row.version]
    })
  const changes = [
    (client) => client.invalidate({ tags: ['shop'] }),
    (client) => client.invalidate({ all: true }),
    ({ root }) => Promise.all([root.remove('catalog'), root.unset('price')]),
    ({ root }) =>
      Promise.all([
        root.put('catalog', rows(), { ...options, omit: [] }),
        root.set('price', version, { tags: ['shop'], ...SHARED }),
      ]),
    (client) =>
      Promise.all([
        client.root.put('catalog', rows(), { replace: false }),
        client.invalidate({ value: 'price' }),
      ]),
  ]
  for (const [at, writer] of clients.entries()) {
    for (const change of changes) {
      for (const order of [clients, clients.toReversed()]) {
        version++
        await change(writer)
        await settled(hosts[at])
        for (const client of order)
          assert.deepEqual(await load(client), Array(3).fill(version), `${at}: ${change}`)
      }
    }
  }
  for (const host of hosts) {
    const { invalidRecords, resets } = await host.redisStats()
    assert.deepEqual([invalidRecords, resets], [0, 0])
  }
})

testWithReleased(
  "a load's rules narrow its request on the released daemon too",
  async (t, released) => {
    const client = await clientOf(t, current, await daemonOf(t, released))
    await client.root.put('catalog', [{ id: 1, cost: 5 }])
    const ensure = (scope) => scope.ensureShared('catalog', assert.fail, { omit: ['cost'] })
    const throughRoot = () => client.root.ensure('catalog', assert.fail, { omit: ['cost'] })
    for (const prepare of [ensure, (scope) => void ensure(scope), throughRoot]) {
      assert.deepEqual(await shipped(client, 'catalog', prepare), [{ id: 1 }])
    }
  },
)

testWithReleased('a search on the released daemon says to upgrade it', async (t, released) => {
  const { root } = await clientOf(t, current, await daemonOf(t, released))
  await root.put('catalog', [])
  for (const query of [{ where: ['search', 'a', 'b'] }, { orderBy: [['a', 'asc', 'fold']] }]) {
    await assert.rejects(root.query({ from: 'catalog', ...query }), /upgrade it/)
  }
})

testWithReleased(
  'a page that follows many chunks is shared with the released daemon',
  async (t, released) => {
    const { a, b, settled } = await startFleet(t, { programs: [undefined, released.daemonPath] })
    await a.root.put('catalog', rowsOfSize(200_000), { key: 'id', ...SHARED })
    await a.root.put('catalog', [{ id: 7 }], { replace: false })
    await settled(a)
    await a.render('/a', ['catalog'])
    await b.render('/b', ['catalog'])
    assert.deepEqual([await b.pages.state('/a'), await a.pages.state('/b')], ['hit', 'hit'])
  },
)

testWithReleased('a worker delivers the spool to the released daemon', async (t, released) => {
  const daemon = await daemonOf(t, released, ['--state-file', join(temporaryFolder(), 'state')])
  const client = await clientOf(t, current, daemon)
  for (const key of ['a', 'b', 'kept']) await client.root.set(key, 'old')
  await daemon.stop()
  await until(() => !client.connected)
  const script = `
    import { connect } from 'scoped-ssr'
    const scoped = await connect()
    await Promise.allSettled([scoped.invalidate({ value: 'a' }), scoped.root.set('b', 'new')])`
  await runScript(script, { env: { SCOPED_SOCKET: daemon.socket } })
  await daemon.startAgain()
  await until(() => client.connected)
  const values = await Promise.all(['a', 'b', 'kept'].map((key) => client.root.get(key)))
  assert.deepEqual(values, [undefined, undefined, 'old'])
})
