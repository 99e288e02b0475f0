// One script of requests, revalidations and failures of the CMS. One process of stock Next, and two
// that share scoped's cache, must give the same answers.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect } from 'scoped-ssr'
import { startDaemon, temporaryFolder, until } from '../support/daemon.mjs'
import { startExample } from '../support/example.mjs'
import { buildSite, NEWEST, OLDER, startCms } from './site.mjs'

async function ask(app, path) {
  const response = await fetch(app.url + path)
  const [, text] = (await response.text()).match(/<main>(.*?)<\/main>/) ?? []
  return response.ok ? text : response.status
}

/** Next revalidates after it has answered, and before it takes its next request. */
async function revalidate(app, tag, profile) {
  await fetch(`${app.url}/api/revalidate`, {
    method: 'POST',
    body: JSON.stringify({ tag, profile }),
  })
  await ask(app, '/guarded')
  await sleep(100)
}

const becomes = (app, path, answer) =>
  until(async () => (await ask(app, path)) === answer, `${path} to be ${answer}`)

/** `evict` is what memory pressure does, which stock Next survives on its disk. */
const SCRIPT = {
  async 'a proxy or middleware runs'({ one }) {
    assert.equal(await ask(one, '/guarded'), 'guarded')
  },

  async "with the CMS down, the first request gets the build's page"({ one, two, cms }) {
    cms.isDown = true
    for (const path of ['/tagged/built', '/item/plain']) {
      for (const app of [one, two, one]) assert.equal(await ask(app, path), 'old')
    }
  },

  async 'but not if it has been revalidated'({ one, two, cms, evict }) {
    await revalidate(one, 'expired')
    await evict()
    cms.isDown = true
    assert.equal(await ask(two, '/tagged/expired'), 500)
    Object.assign(cms, { isDown: false }).texts.expired = 'new'
    assert.equal(await ask(two, '/tagged/expired'), 'new')
  },

  async 'a page that the build did not find stays once it is found'({ one, two, cms, evict }) {
    assert.equal(await ask(one, '/item/missing'), 404)
    cms.texts.missing = 'new'
    assert.equal((await fetch(`${one.url}/api/refresh?path=/item/missing`)).status, 204)
    await becomes(two, '/item/missing', 'new')
    await evict()
    for (const app of [two, one]) assert.equal(await ask(app, '/item/missing'), 'new')
  },

  async 'a page made at run time is not made again'({ one, two, cms, settled }) {
    assert.equal(await ask(one, '/item/late'), 'old')
    await settled('/item/late')
    await sleep(1100)
    for (const app of [two, one, two]) assert.equal(await ask(app, '/item/late'), 'old')
    assert.equal(cms.calls.filter((id) => id === 'late').length, 1)
  },
}

const SCRIPT_SINCE_16 = {
  async "'use cache: remote' is computed once"({ one, two, cms }) {
    for (const app of [one, two]) assert.equal(await ask(app, '/api/remote?id=remote'), 'old')
    assert.equal(cms.calls.filter((id) => id === 'remote').length, 1)
  },

  async "'max' gives the stale page, and then the new one"({ one, two, cms, settled }) {
    await ask(one, '/tagged/max')
    await settled('/tagged/max')
    cms.texts.max = 'new'
    await revalidate(one, 'max', 'max')
    assert.equal(await ask(two, '/tagged/max'), 'old')
    await becomes(two, '/tagged/max', 'new')
    assert.equal(await ask(one, '/tagged/max'), 'new')
  },

  async "'hours' gives the stale page while the CMS is down"({ one, two, cms, settled }) {
    await ask(one, '/tagged/hours')
    await settled('/tagged/hours')
    Object.assign(cms, { isDown: true }).texts.hours = 'new'
    await revalidate(one, 'hours', 'hours')
    for (const app of [two, one, two]) assert.equal(await ask(app, '/tagged/hours'), 'old')
    cms.isDown = false
    await becomes(two, '/tagged/hours', 'new')
  },

  async 'no stale page is given once its profile has expired'({ one, two, cms, settled }) {
    await ask(one, '/tagged/brief')
    await settled('/tagged/brief')
    cms.texts.brief = 'new'
    await revalidate(one, 'brief', { expire: 1 })
    await sleep(1100)
    assert.equal(await ask(two, '/tagged/brief'), 'new')
  },
}

const follows =
  (route) =>
  async ({ one, two, cms, client, settled }) => {
    const [rows, cached] = [`rows-${route}`, `function-${route}`]
    for (const id of [rows, cached]) {
      assert.equal(await ask(one, `/${route}/${id}`), 'old')
      await settled(`/${route}/${id}`)
    }
    await client.root.put(rows, [{ id: rows, text: 'new' }], { key: 'id' })
    await becomes(two, `/${route}/${rows}`, 'new')
    cms.texts[cached] = 'new'
    await client.invalidate({ tags: [cached] })
    assert.equal(await ask(two, `/${route}/${cached}`), 'new')
  }

const BEYOND_STOCK = {
  'an ISR page follows a collection and a cached function': follows('follows'),
  'so does one of the Pages Router': follows('props'),

  async "an invalidation from outside Next withdraws the build's page"({ two, cms, client }) {
    await ask(two, '/tagged/built')
    cms.texts.outside = 'new'
    await client.invalidate({ tags: ['outside'] })
    assert.equal(await ask(two, '/tagged/outside'), 'new')
  },

  async 'four processes that miss at once render once'({ apps, cms, client }) {
    let release
    cms.held = new Promise((resolve) => (release = resolve))
    const answers = Promise.all(apps.map((app) => ask(app, '/item/crowd')))
    await until(async () => (await client.stats()).waiters === 3, 'three to wait').finally(release)
    assert.deepEqual(await answers, Array(4).fill('old'))
    assert.equal(cms.calls.filter((id) => id === 'crowd').length, 1)
  },

  async 'a render that fails holds nobody up'({ one, cms, client }) {
    await until(async () => (await client.stats()).leases === 0)
    cms.isDown = true
    for (const path of ['/item/broken', '/tagged/broken']) assert.equal(await ask(one, path), 500)
    await until(async () => (await client.stats()).leases === 0, 'the leases to end', 4000)
  },

  async 'pages and data are hits after a warm restart'({
    one,
    two,
    cms,
    settled,
    restart,
    since16,
  }) {
    const paths = [
      '/tagged/warm',
      '/item/warm-item',
      ...(since16 ? ['/api/remote?id=warm-data', '/inner/rows-warm'] : []),
    ]
    for (const path of paths) await ask(one, path)
    for (const path of paths) await settled(path.includes('?') ? '/tagged/warm' : path)
    await restart()
    cms.calls.length = 0
    for (const path of paths) assert.equal(await ask(two, path), 'old')
    assert.deepEqual(
      cms.calls.filter((id) => id.includes('warm')),
      [],
    )
  },
}

const BEYOND_STOCK_SINCE_16 = {
  "a 'use cache' function follows, and so does its page": follows('inner'),

  async 'a page follows what a stored result was made from, also after a restart'({
    two,
    client,
    settled,
  }) {
    assert.equal(await ask(two, '/inner/rows-warm.again'), 'old')
    await settled('/inner/rows-warm.again')
    await client.root.put('rows-warm', [{ id: 'rows-warm', text: 'new' }], { key: 'id' })
    await becomes(two, '/inner/rows-warm.again', 'new')
  },
}

function runAll(site, steps) {
  for (const [name, step] of Object.entries(steps)) {
    test(name, () => step(site).finally(() => (site.cms.isDown = false)))
  }
}

describe(`stock Next ${NEWEST.version}`, () => {
  const site = { evict() {}, settled: () => sleep(100) }
  before(async () => {
    site.cms = await startCms()
    const env = { CMS: site.cms.url, SCOPED_EMBEDDED: '1' }
    const folder = await buildSite('test', NEWEST, { isStock: true, env })
    site.one = site.two = await startExample(null, folder, { socket: '', env })
  })
  after(() => Promise.all([site.one?.stop(), site.cms.stop()]))
  runAll(site, { ...SCRIPT, ...SCRIPT_SINCE_16 })
})

for (const next of [NEWEST, ...OLDER]) {
  describe(`Next ${next.version} with ${next.config} and ${next.guard}`, () => {
    const site = { apps: [], since16: !next.version.startsWith('15.') }
    const stats = () => site.client.stats()
    let daemon
    before(async () => {
      site.cms = await startCms()
      daemon = await startDaemon(null, ['--state-file', join(temporaryFolder(), 'state')])
      const env = { CMS: site.cms.url, SCOPED_SOCKET: daemon.socket }
      const folder = await buildSite('test', next, { env })
      site.client = await connect({ socket: daemon.socket, timeoutMs: 30_000, onWarning() {} })
      site.heldAfterBuild = [
        (await stats()).pages,
        await site.client.call('look', { collection: 'rows-in-props' }),
      ]
      for (const PROGRAM of ['', 'server', '', 'server'])
        site.apps.push(
          await startExample(null, folder, { socket: daemon.socket, env: { ...env, PROGRAM } }),
        )
      ;[site.one, site.two] = site.apps
      // Each loads the handler, and connects.
      for (const app of site.apps) await ask(app, '/item/first')
    })
    after(async () => {
      await Promise.all([
        site.client?.close(),
        site.cms.stop(),
        ...site.apps.map((app) => app.stop()),
      ])
      await daemon.stop()
    })
    site.evict = () => site.client.invalidate({ pagePrefix: 'next:' })
    site.settled = (path) =>
      until(async () => {
        const { pages } = await site.client.pages.list({ limit: 1000 })
        return pages.some(({ key, state }) => key.endsWith(path) && state === 'fresh')
      }, `${path} to be stored`)
    site.restart = async () => {
      const { clients } = await stats()
      await daemon.stop()
      daemon = await daemon.startAgain()
      await until(async () => site.client.connected && (await stats()).clients >= clients)
    }

    test('the build left the daemon alone', () => assert.deepEqual(site.heldAfterBuild, [0, {}]))
    test('stats count its pages by their paths', () =>
      until(async () => (await stats()).routes.find(({ label }) => label === '/item/*')?.hits > 0))
    runAll(site, { ...SCRIPT, ...BEYOND_STOCK })
    if (site.since16) runAll(site, { ...SCRIPT_SINCE_16, ...BEYOND_STOCK_SINCE_16 })
  })
}
