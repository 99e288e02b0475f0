import assert from 'node:assert/strict'
import { test } from 'node:test'
import { bin } from '../support/wire.mjs'
import { refused, start } from './harness.mjs'

const rows = [{ id: 1, token: 'hunter2' }]

const routes = {
  include: (scope) => scope.include('keys'),
  always: (scope) => scope.query('keys', { id: 'q', transfer: 'always' }),
  auto: (scope) => scope.query('keys', { id: 'q', transfer: 'auto' }),
  'query.put': (scope) => scope.call('query.put', { id: 'q', data: rows, deps: ['keys'] }),
}

async function assertNothingShips(scope) {
  for (const format of ['scope', 'keyed', 'tanstack']) {
    await refused(scope.payload({ format }), 'invalid_argument', /keys/)
  }
  await refused(scope.flush(), 'invalid_argument', /keys/)
}

for (const [name, ship] of Object.entries(routes)) {
  test(`${name} of a secret is refused at the call`, async (t) => {
    const { root, fork } = await start(t)
    await root.put('keys', rows, { key: 'id', secret: true })
    const scope = await fork()
    await refused(ship(scope), 'invalid_argument', /keys/)
    assert.doesNotMatch(await scope.payloadText(), /hunter2/)
  })

  test(`${name} of an entry that becomes secret fails the payload`, async (t) => {
    const { fork } = await start(t)
    const scope = await fork()
    await scope.put('keys', rows, { key: 'id' })
    await ship(scope)
    await scope.put('keys', rows, { secret: true })
    await assertNothingShips(scope)
  })

  test(`${name} of a pinned root entry that becomes secret fails the payload`, async (t) => {
    const { root, fork } = await start(t)
    await root.put('keys', rows, { key: 'id' })
    const scope = await fork()
    await ship(scope)
    await root.put('keys', rows, { secret: true })
    await assertNothingShips(scope)
  })
}

test('an include made before the secret was written fails the payload', async (t) => {
  const { root, fork } = await start(t)
  const scope = await fork()
  await scope.include('keys')
  await root.put('keys', rows, { key: 'id', secret: true })
  await assertNothingShips(scope)
})

test('the server reads a secret, and reading it ships nothing', async (t) => {
  const { root, fork } = await start(t)
  await root.put('keys', rows, { secret: true })
  await root.set('token', 'hunter2', { secret: true })
  const scope = await fork()
  assert.deepEqual([await scope.rows('keys'), await scope.query('keys')], [rows, rows])
  assert.equal(await scope.get('token'), 'hunter2')
  await refused(scope.call('include', { value: 'token' }), 'invalid_argument', /token/)
  assert.deepEqual((await scope.payload({ collections: 'used' })).collections, [])
  assert.deepEqual(await scope.payload({ format: 'values' }), {})
  assert.deepEqual(await root.payload({ format: 'values' }), {})
})

test('a private copy of a secret is secret', async (t) => {
  const { root, fork } = await start(t)
  await root.put('keys', [...rows, { id: 2 }], { key: 'id', secret: true })
  const [adding, removing] = [await fork(), await fork()]
  await adding.put('keys', [{ id: 3 }], { replace: false })
  await removing.call('remove', { collection: 'keys', keys: [2] })
  for (const scope of [adding, removing]) await refused(scope.include('keys'), 'invalid_argument')
})

test('errors and the log never quote a stored value', async (t) => {
  const { root, daemon } = await start(t)
  const writes = [
    ['set', { key: 'k', value: bin('{"token":"hunter2",}'), secret: true }],
    ['set', { key: 'k', value: bin('hunter2'), secret: true }],
    ['put', { collection: 'c', rows: [...rows, ...rows], key: 'token', secret: true }],
  ]
  for (const [method, args] of writes) {
    root.notify(method, args)
    await assert.rejects(root.call(method, args), ({ message }) => !message.includes('hunter2'))
  }
  await daemon.stop()
  assert.doesNotMatch(daemon.log(), /hunter2/)
})
