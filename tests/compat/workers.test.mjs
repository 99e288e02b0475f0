// During an upgrade, workers and daemons of both versions run together.
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gate, patientClient, rowsIn } from '../node/support.mjs'
import { buildFolder, startDaemon, temporaryFolder, until } from '../support/daemon.mjs'
import { CATALOG, LIFE, scenarios, VISIBLE } from './scenarios.mjs'
import { clientOf, current, daemonOf, testWithReleased } from './versions.mjs'

for (const [name, scenario] of Object.entries(scenarios)) {
  testWithReleased(`${name}: either client on either daemon sees the same`, async (t, released) => {
    const run = async (client, daemon) =>
      scenario(await clientOf(t, client, await daemonOf(t, daemon)), client)
    const expected = await run(released, released)
    for (const [pair, client, daemon] of [
      ['the released client on this daemon', released, current],
      ['this client on the released daemon', current, released],
      ['this client on this daemon', current, current],
    ]) {
      await t.test(pair, async () => assert.deepEqual(await run(client, daemon), expected))
    }
  })
}

async function shareOneDaemon(first, second) {
  const [started, loaded] = [gate(), gate()]
  const options = { key: 'id', omit: ['cost'], tags: ['shop'], ...LIFE }
  const load = (client, loader) => client.withScope((s) => s.loadShared('catalog', loader, options))
  const holding = load(first, () => (started.open(), loaded.opened))
  await started.opened
  const waiting = load(second, () => assert.fail('loaded twice'))
  await until(async () => (await first.stats()).waiters === 1)
  loaded.open(CATALOG)
  assert.deepEqual([await holding, await waiting], [CATALOG, CATALOG])

  await second.withScope(async (scope) => {
    scope.include('catalog')
    assert.deepEqual(rowsIn(await scope.serialize(), 'catalog'), VISIBLE)
    await second.pages.put('/shop', 'page', { scope, ...LIFE })
  })
  const pageStates = () =>
    Promise.all([first, second].map(async ({ pages }) => (await pages.get('/shop')).state))
  assert.deepEqual(await pageStates(), ['hit', 'hit'])

  // Once a change is answered, the other worker's very next read has it.
  await first.root.put('catalog', [{ id: 4 }], { replace: false })
  assert.deepEqual(await load(second, assert.fail), [...CATALOG, { id: 4 }])
  assert.deepEqual(await pageStates(), ['stale', 'stale'])
  await first.invalidate({ tags: ['shop'] })
  assert.deepEqual(await pageStates(), ['miss', 'miss'])
  assert.deepEqual(await load(second, () => [{ id: 5 }]), [{ id: 5 }])
  assert.deepEqual(await load(first, assert.fail), [{ id: 5 }])
}

testWithReleased('both clients share loads, rules, pages and changes', async (t, released) => {
  const versions = Object.entries({ released, current })
  for (const [daemonName, daemonVersion] of versions) {
    for (const order of [versions, versions.toReversed()]) {
      await t.test(`on the ${daemonName} daemon, led by the ${order[0][0]} client`, async (t) => {
        const daemon = await daemonOf(t, daemonVersion)
        const clients = order.map(([, version]) => clientOf(t, version, daemon))
        await shareOneDaemon(...(await Promise.all(clients)))
      })
    }
  }
})

testWithReleased('running workers follow the daemon through its upgrade', async (t, released) => {
  const flags = ['--state-file', join(temporaryFolder(), 'state')]
  const before = await daemonOf(t, released, flags)
  const clients = [await clientOf(t, released, before), await clientOf(t, current, before)]
  const { epoch } = clients[0]
  const load = (client, name, row) => client.root.load(name, () => [row], LIFE)
  const names = ['kept', 'gone 0', 'gone 1']
  for (const client of clients) for (const name of names) await load(client, name, 'old')
  await before.stop()
  for (const [i, client] of clients.entries()) {
    await until(() => !client.connected)
    await client.invalidate({ collection: `gone ${i}` }).catch(() => {})
  }

  await startDaemon(t, flags, { socket: before.socket })
  for (const client of clients) {
    await until(() => client.connected && client.epoch !== epoch)
    // Its answer follows those of the replayed invalidations.
    await client.stats()
  }
  for (const client of clients) {
    const rows = await Promise.all(names.map((name) => load(client, name, 'new')))
    assert.deepEqual(rows.flat(), ['old', 'new', 'new'])
  }
})

testWithReleased("the released client's own tests pass on this daemon", async (t, released) => {
  const folder = join(released.packageRoot, 'tests/node')
  // These say nothing of the daemon's answers.
  const unrelated = ['codec.test.mjs', 'demo.test.mjs', 'heap.test.mjs']
  const files = readdirSync(folder).filter((f) => f.endsWith('.test.mjs') && !unrelated.includes(f))
  const env = { ...process.env, SCOPED_BUILD: buildFolder, NODE_TEST_CONTEXT: undefined }
  for (const file of files) {
    await t.test(file, async () => {
      const words = ['--test', '--test-reporter=tap', join(folder, file)]
      const options = { cwd: released.packageRoot, env, timeout: 300_000 }
      const { stdout } = await promisify(execFile)(process.execPath, words, options).catch(
        (error) => assert.fail(error.stdout + error.stderr),
      )
      assert.match(stdout, /^# pass [1-9]/m)
    })
  }
})

testWithReleased('what the released daemon lacks says to upgrade it', async (t, released) => {
  const daemon = await daemonOf(t, released)
  const client = await patientClient(t, daemon.socket)
  await assert.rejects(client.cached('product', () => 1)(), /upgrade it/)
  const namespaced = await patientClient(t, daemon.socket, { namespace: 'a' })
  assert.match(namespaced.warnings[0], /without the daemon.*upgrade it/)
  await assert.rejects(client.root.put('rows', [], { types: { price: 'decimal' } }), /upgrade it/)

  const row = { at: new Date(5), cents: 12n }
  await client.root.put('rows', [row])
  assert.deepEqual((await client.root.query({ from: 'rows', where: ['lt', 'cents', 13n] })).data, [
    row,
  ])
  const old = await clientOf(t, released, daemon)
  assert.deepEqual(await old.root.rows('rows'), [{ at: row.at.toJSON(), cents: 12 }])
})
