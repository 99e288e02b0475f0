// A dependency or a bundle may bring the released package into a process that has this one.
import assert from 'node:assert/strict'
import { runScript, unusedSocket } from '../node/support.mjs'
import { payloadAt } from '../support/payloads.mjs'
import { current, testWithReleased } from './versions.mjs'

// The second copy is loaded in the middle of a request, as a lazy route's would be.
const script = `
  import { releasedBuild } from './tests/support/released.mjs'
  const loaders = { released: (await releasedBuild()).load, current: (name) => import(name) }
  const copies = {}
  async function load(version) {
    const entries = ['scoped-ssr', 'scoped-ssr/functions', 'scoped-ssr/getters']
    const copy = Object.assign({}, ...(await Promise.all(entries.map(loaders[version]))))
    copy.client = await copy.connect({ onWarning() {} })
    copy.own = copy.defineServerFunction('own', { handler: (_, { visitor }) => [visitor] })
    copy.endpoint = copy.createFunctionEndpoint({ functions: [], context: () => ({ visitor: 'ada' }) })
    copies[version] = copy
  }
  const inRequest = (copy, client, task) =>
    copy.endpoint.run(new Request('http://shop.test/'), () => client.withScope(task))
  const refused = (load) => load.then(String, (error) => /read its context/.test(error.message))

  const seen = {}
  const [first, second] = process.env.ORDER.split(' ')
  await load(first)
  await inRequest(copies[first], copies[first].client, async (scope) => {
    await load(second)
    seen.lateCopy = [copies[second].currentScope() === scope, await copies[second].own()]
  })
  for (const [hostName, host] of Object.entries(copies)) {
    for (const [guestName, guest] of Object.entries(copies)) {
      const definition = { id: 'shared', load: () => guest.own() }
      const getShared = guest.defineCollection(() => definition, { scope: 'process' })
      const getOwn = guest.defineCollection(() => ({ ...definition, id: 'own' }))
      seen[guestName + ' inside ' + hostName] = {
        ...(await inRequest(host, host.client, async (scope) => ({
          scope: guest.currentScope() === scope,
          outside: guest.outsideScope(host.currentScope) === undefined,
          own: await getOwn(scope).load(),
          getterRefused: await refused(getShared(scope).load()),
        }))),
        loaderRefused: await inRequest(host, copies.current.client, (scope) =>
          refused(scope.loadShared('shared', () => guest.own())),
        ),
      }
    }
  }
  console.log(JSON.stringify(seen))
  for (const { client } of Object.values(copies)) await client.close()`

for (const order of ['released current', 'current released']) {
  testWithReleased(`two copies share a request's context, loaded as: ${order}`, async () => {
    const env = { ORDER: order, SCOPED_SOCKET: unusedSocket() }
    const { lateCopy, ...pairs } = JSON.parse(await runScript(script, { env }))
    assert.deepEqual(lateCopy, [true, ['ada']])
    assert.equal(Object.keys(pairs).length, 4)
    const guarded = { getterRefused: true, loaderRefused: true }
    for (const [pair, seen] of Object.entries(pairs)) {
      assert.deepEqual(seen, { scope: true, outside: true, own: ['ada'], ...guarded }, pair)
    }
  })
}

testWithReleased('a page nests in one from the other copy', async (_, released) => {
  const copies = await Promise.all([released, current].map((v) => v.load('scoped-ssr/getters')))
  const rows = (time, id) => payloadAt(time, { collections: { todos: [{ id }] } })
  const result = (time) => payloadAt(time, { queries: { first: 'result' } })
  for (const [outer, inner] of [copies, copies.toReversed()]) {
    const getTodos = inner.defineCollection(() => ({ id: 'todos' }))
    const getFirst = inner.defineLiveQuery((_, scope) => ({
      id: 'first',
      from: getTodos(scope),
      transform: ([row]) => row.id,
    }))
    const read = (parent, child) =>
      getFirst(inner.createPageScope(child, outer.createPageScope(parent))).peek()
    assert.equal(read(rows(2, 'parent'), rows(1, 'child')), 'parent')
    assert.equal(read(rows(1, 'parent'), rows(1, 'child')), 'child')
    assert.equal(read(result(1), rows(2, 'child')), 'child')
    assert.equal(read(rows(1, 'parent'), result(2)), 'result')
  }
})
