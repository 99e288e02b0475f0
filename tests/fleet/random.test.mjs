// Loads, renders, updates and invalidations race on three hosts while one is cut off and comes back.
// Once all is quiet, no host may call anything fresh that the database has moved on from.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { until } from '../daemon/harness.mjs'
import { seeded } from '../support/random.mjs'
import { parse, text } from '../support/wire.mjs'
import { SHARED, startFleet } from './fleet.mjs'

const NAMES = ['a', 'b', 'c']
const SEEDS = Number(process.env.FLEET_SEEDS ?? 6)

function actions(database, random) {
  const pause = () => sleep(random.below(3))

  async function load(host, name, scope) {
    const { lease } = await host.root.acquire(name, { for: scope?.id, waitMs: 50 })
    if (!lease) return
    const rows = [database[name]]
    await pause()
    await host.root.put(name, rows, { lease, tags: [`data ${name}`], ...SHARED })
  }

  async function render(host, key, makePage) {
    const { lease } = await host.pages.acquire(key, { waitMs: 50 })
    if (!lease) return
    const scope = await host.fork()
    const page = await makePage(scope)
    await pause()
    if (page) await host.pages.put(key, { ...page, scope: scope.id, lease, ...SHARED })
    else await host.call('release', { lease })
    await scope.call('dispose')
  }

  return [
    load,
    (host, name) =>
      render(host, `/tagged/${name}`, () => ({
        body: `${database[name]}`,
        tags: [`data ${name}`],
      })),
    (host, name) =>
      render(host, `/following/${name}`, async (scope) => {
        await load(host, name, scope)
        const rows = await scope.rows(name).catch(() => undefined)
        return rows && { body: `${rows[0]}` }
      }),
    async (host, name) => {
      if (!random.chance(30)) return
      database[name]++
      await host.call('invalidate', { tags: [`data ${name}`], soft: random.chance(30) })
    },
  ]
}

async function freshVersions(host, name) {
  const versions = []
  for (const key of [`/tagged/${name}`, `/following/${name}`]) {
    const { state, body } = await host.pages.get(key)
    if (state === 'hit') versions.push([key, Number(text(body))])
  }
  const { state, lease } = await host.root.acquire(name, { waitMs: 0 })
  if (lease) await host.call('release', { lease })
  if (state === 'hit') {
    versions.push([name, parse((await host.root.call('rows', { collection: name })).rows)[0]])
  }
  return versions
}

test('after any race, what is fresh on any host is current', async (t) => {
  const { hosts, a, cable, allAre, settled } = await startFleet(t)
  const database = Object.fromEntries(NAMES.map((name) => [name, 0]))
  let checked = 0
  for (let seed = 0; seed < SEEDS; seed++) {
    const random = seeded(seed)
    const choices = actions(database, random)
    const cutAt = seed % 2 ? random.below(30) : -1
    await Promise.all(
      Array.from({ length: 6 }, async (_, worker) => {
        for (let step = 0; step < 30; step++) {
          if (worker === 0 && step === cutAt) cable.cut()
          await random.oneOf(choices)(hosts[worker % hosts.length], random.oneOf(NAMES))
        }
      }),
    )
    if (cutAt >= 0) await a.is('degraded')
    cable.mend()
    await allAre('connected')
    await until(async () => (await a.redisStats()).queued === 0)
    for (const host of hosts) await settled(host)

    for (const [index, host] of hosts.entries()) {
      for (const name of NAMES) {
        for (const [what, version] of await freshVersions(host, name)) {
          assert.equal(version, database[name], `seed ${seed}: ${what} on host ${index}`)
          checked++
        }
      }
    }
  }
  assert.ok(checked > SEEDS, `only ${checked} fresh things were found to check`)
})
