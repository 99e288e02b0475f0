import { json } from '../../tests/support/wire.mjs'
import { catalogOf } from '../harness/data.mjs'
import { drawChart } from '../report/chart.mjs'
import { asFast, asLong, size, spread, table } from '../report/tables.mjs'

const WHOLE = 'scoped, whole'
const PARTS = 'scoped, in parts'
const STRINGIFY = 'JSON.stringify'

function bestOfRedis(results) {
  const [lua, pipeline] = [results['Redis, one Lua call'], results['Redis, pipeline']]
  return lua.median < pipeline.median ? lua : pipeline
}

export async function request(session) {
  const { socket, wire } = await session.daemon()
  const redis = await session.redis()
  const sizes = session.scale([2e3, 1e5, 1e6, 8e6], [2e3, 5e3, 1e4, 1e5])
  const panels = []
  for (const bytes of sizes) {
    const rows = json(catalogOf(bytes))
    await wire.call('put', { scope: 'root', collection: 'catalog', rows, key: 'id' })
    const results = await session.inTurns({
      [WHOLE]: ['request', 'scoped', { socket, method: 'serialize' }],
      [PARTS]: ['request', 'scoped', { socket, method: 'serializeParts' }],
      'scoped, parts in withScope': [
        'request',
        'scoped',
        { socket, method: 'serializeParts', withScope: true },
      ],
      'Redis, one Lua call': ['request', 'redisLua', { ...redis, bytes }],
      'Redis, pipeline': ['request', 'redisPipeline', { ...redis, bytes }],
      [STRINGIFY]: ['request', 'stringify', { bytes }],
      devalue: ['request', 'devalue', { bytes }],
      'memoized Buffer': ['request', 'memoized', { bytes }],
    })
    panels.push({ title: size(bytes), results })
  }

  const all = panels.map((panel) => panel.results)
  const [small, , large, largest] = all
  const [atSmall, , atLarge, atLargest] = sizes.map((bytes) => `at ${size(bytes)}`)
  return {
    text: table(
      ['Median (p99)', ...sizes.map(size)],
      Object.keys(small).map((label) => [label, ...all.map((results) => spread(results[label]))]),
    ),
    chart: drawChart('One request, by catalog size: median time, on a logarithmic scale', panels),
    targets: [
      asFast(`Whole, against Redis, ${atSmall}`, small[WHOLE], bestOfRedis(small), 1.2),
      asFast(`Whole, against Redis, ${atLarge}`, large[WHOLE], bestOfRedis(large), 1.2),
      asFast(`Whole, against ${STRINGIFY}, ${atLarge}`, large[WHOLE], large[STRINGIFY], 8),
      asFast(`Parts, against Redis, ${atLarge}`, large[PARTS], bestOfRedis(large), 8),
      asFast(`Parts, against ${STRINGIFY}, ${atLarge}`, large[PARTS], large[STRINGIFY], 60),
      asLong(`Parts ${atLargest}, against parts ${atSmall}`, largest[PARTS], small[PARTS], 1.5),
    ],
  }
}
