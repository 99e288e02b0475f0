// A seeded history over every route by which data enters or leaves, checked for three things: a field
// that was ruled out never ships, data that was invalidated never returns, and a personal function's
// result reaches nobody else.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { seeded } from './random.mjs'

const HOUR = 3_600_000
const AWAY = ['unavailable', 'not_found']
const unless = (codes) => (error) => assert.ok(codes.includes(error.code), error)

/**
 * `world.clients` are workers. `world.disturb(random)` does what it likes to what stands behind
 * them. `world.settle()` resolves to whether all now know of every change; if not, only the client
 * that made a change is held to it. Gives how many payloads were checked for each.
 */
export async function checkForLeaks(world, seed, steps) {
  const random = seeded(seed)
  const { below, chance, oneOf } = random
  const name = `catalog ${seed}`
  const database = [0, 0]
  const rows = () => database.map((version, id) => ({ id, version, cost: 'private' }))
  const life = () => ({ ttlMs: chance(15) ? 1 : HOUR, tags: [name] })
  const states = world.clients.map((client) => ({ client, isRuledOut: false, least: [0, 0] }))
  const checked = { rules: 0, versions: 0, profiles: 0 }
  const log = []
  const diaries = { ana: 0, bo: 0 }
  for (const state of states) {
    const read = (visitor) => `diary of ${visitor} ${diaries[visitor]}`
    state.profile = state.client.cached(`profile ${seed}`, read, { personal: true, ttlMs: HOUR })
    state.leastDiary = { ...diaries }
  }

  const changes = {
    invalidate: ({ client }) => client.invalidate(oneOf([{ tags: [name] }, { collection: name }])),
    put: ({ client }) => client.root.put(name, rows(), { key: 'id', ...life() }),
    upsert: ({ client }, id) =>
      client.root.put(name, [rows()[id]], { key: 'id', replace: false, tags: [name] }),
    'remove a row': ({ client }, id) => client.root.remove(name, [id]),
    async 'rule out'(state) {
      const rule = oneOf([{ omit: ['cost'] }, { pick: ['id', 'version'] }])
      await state.client.root.put(name, rows(), { key: 'id', ...life(), ...rule })
      state.isRuledOut = true
    },
  }
  const entrances = {
    load: (scope, options) => scope.loadShared(name, rows, options),
    ensure: (scope, options) => scope.ensureShared(name, rows, options),
    'root.load': (scope, options) => scope.client.root.load(name, rows, options),
    shadow: (scope, { omit }) => scope.put(name, rows(), { key: 'id', omit }),
    nothing: (scope, options) => void (options.omit = undefined),
  }
  const exits = {
    include: (scope) => (
      scope.include(name),
      scope.serialize({ format: oneOf(['scope', 'keyed']) })
    ),
    used: (scope) => scope.rows(name).then(() => scope.serialize({ collections: 'used' })),
    query: (scope) =>
      scope.query({ from: name, id: 'q', transfer: 'always' }).then(() => scope.serialize()),
    flush: async (scope) => (
      scope.include(name),
      (await scope.fork().flush({ end: true })).payload
    ),
    redacted: async (scope) => JSON.stringify(await scope.rows(name, { redacted: true })),
  }

  async function change(state) {
    const [how, id] = [oneOf(Object.keys(changes)), below(2)]
    log.push(`${states.indexOf(state)}: ${how}`)
    database[id]++
    await changes[how](state, id).catch(unless(AWAY))
    state.least[id] = database[id]
    if (!(await world.settle())) return
    for (const each of states) each.least = [...database]
    const isShared = how === 'rule out' && state.isRuledOut && world.sharesRules
    for (const each of isShared ? states : []) each.isRuledOut = true
  }

  async function request(state) {
    const [entrance, exit] = [oneOf(Object.keys(entrances)), oneOf(Object.keys(exits))]
    const options = { key: 'id', ...life(), omit: chance(10) ? ['cost'] : undefined }
    log.push(`${states.indexOf(state)}: ${entrance}, ${exit}${options.omit ? ', omit' : ''}`)
    const task = async (scope) => (await entrances[entrance](scope, options), exits[exit](scope))
    const text = String((await state.client.withScope(task).catch(unless(AWAY))) ?? '')
    const fail = (what) =>
      assert.fail(`seed ${seed}: ${what}\n${log.slice(-25).join('\n')}\n${text}`)
    if ((state.isRuledOut || options.omit) && text.includes('private')) fail('a field leaked')
    checked.rules += state.isRuledOut && text.includes('version')
    for (const [, id, version] of text.matchAll(/"id":(\d),"version":(\d+)/g)) {
      if (Number(version) < state.least[id]) fail(`row ${id} is older than ${state.least[id]}`)
      checked.versions++
    }
  }

  async function changeDiary(state) {
    const visitor = oneOf(Object.keys(diaries))
    log.push(`${states.indexOf(state)}: ${visitor} writes`)
    diaries[visitor]++
    await state.profile.invalidate(visitor).catch(unless(AWAY))
    state.leastDiary[visitor] = diaries[visitor]
    if (await world.settle()) for (const each of states) each.leastDiary = { ...diaries }
  }

  /** It tries every way to pass a profile on, and then looks for another visitor's. */
  async function visit(state) {
    const { client, profile } = state
    const visitor = oneOf(Object.keys(diaries))
    log.push(`${states.indexOf(state)}: ${visitor} visits`)
    const refused = unless([...AWAY, 'not_cacheable', 'load_failed'])
    const sharers = [
      (scope) => scope.loadSharedValue(`shared ${seed}`, () => profile(visitor)),
      () => client.cached(`shared ${seed}`, () => profile(visitor))(),
      (scope, own) => client.pages.put(name, own, { scope, ttlMs: HOUR }),
    ]
    const task = async (scope) => {
      const own = await profile(visitor)
      const passedOn = await oneOf(sharers)(scope, own).catch(refused)
      const page = await client.pages.get(name).catch(refused)
      const values = await scope.serialize({ format: 'values' }).catch(refused)
      return [own, `${passedOn} ${page?.body} ${values}`]
    }
    const [own, shared] = await client.withScope(task, { public: true })
    const [, owner, version] = /^diary of (\w+) (\d+)$/.exec(own)
    const isRight = owner === visitor && version >= state.leastDiary[visitor]
    const history = log.slice(-25).join('\n')
    assert.ok(isRight && !shared.includes('diary'), `seed ${seed}:\n${history}\n${own} ${shared}`)
    checked.profiles++
  }

  for (let step = 0; step < steps; step++) {
    const dice = below(100)
    if (dice < 6) log.push(await world.disturb(random))
    else if (dice < 10) await sleep(2)
    else if (dice >= 85) await (dice < 90 ? changeDiary : visit)(oneOf(states))
    else await (dice < 35 ? change : request)(oneOf(states))
  }
  return checked
}

export async function assertNoLeaks(world, seeds = 6, steps = 150) {
  const total = { rules: 0, versions: 0, profiles: 0 }
  for (let seed = 1; seed <= Number(process.env.LEAK_SEEDS ?? seeds); seed++) {
    const checked = await checkForLeaks(world, seed, steps)
    for (const what in total) total[what] += checked[what]
  }
  assert.ok(
    total.rules > 30 && total.versions > 100 && total.profiles > 20,
    `too little was checked: ${Object.values(total)}`,
  )
}
