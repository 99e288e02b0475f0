// Usage: node seeds.mjs TARGET FOLDER. Writes the target's starting inputs to FOLDER/corpus, and
// the words that they use to FOLDER/dictionary.
import { encode } from '@msgpack/msgpack'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { startDaemon, temporaryFolder } from '../support/daemon.mjs'
import { seeded } from '../support/random.mjs'
import { connectWire, json } from '../support/wire.mjs'

const random = seeded(1)
const { oneOf, listOf, below, chance } = random
const many = (make) => Array.from({ length: 60 }, make)

const fields = ['id', 'a', 'b', '0', '__proto__', '<']
const texts = ['', 'x', '</script>', '\u2028', 'é😀', '"\\\n\0', 'a string past one vector of 16']
const scalar = () => oneOf([null, true, false, below(4), -1e21, 19.99, 2 ** 53, ...texts])
const object = (depth) => Object.fromEntries(listOf(4, () => [oneOf(fields), value(depth + 1)]))
const array = (depth) => listOf(3, () => value(depth + 1))
const value = (depth = 0) => oneOf(depth > 2 ? [scalar] : [scalar, object, array])(depth)

const path = () => oneOf(['id', 'id', 'a', 'b', 'a.b', 'a.0', ['b', '<']])
const rows = () => listOf(6, (id) => ({ ...object(1), id: chance(80) ? id : String(id) }))
const comparisons = ['eq', 'ne', 'gt', 'gte', 'lt', 'lte', 'contains']
const where = () =>
  oneOf([
    () => [oneOf(comparisons), path(), scalar()],
    () => ['eq', 'id', below(4)],
    () => ['in', path(), listOf(3, scalar)],
    () => ['isNull', path()],
    () => ['not', where()],
    () => [oneOf(['and', 'or']), ...listOf(2, where)],
  ])()
const orderBy = () => listOf(2, () => [path(), oneOf(['asc', 'desc'])])
const paths = () => listOf(2, path)

const workload = readFileSync(new URL('../unit/store/workload.jsonl', import.meta.url), 'utf8')
  .replaceAll('$large', 'x'.repeat(1100))
  .trim()
  .split('\n')

/** Part of the workload, with some arguments borrowed from other calls. See dispatch.c. */
function conversation() {
  const collection = oneOf(['catalog', 'guarded'])
  const steps = workload.map((line) => JSON.parse(line.replaceAll('catalog', collection)))
  const start = below(steps.length)
  const kept = ([method], at) =>
    method === 'fork' || chance(at >= start && at < start + 15 ? 90 : 20)
  const messages = steps.filter(kept).flatMap(([method, args]) => {
    const [, other] = oneOf(steps.filter(([name]) => name === method))
    const given = chance(15) ? { ...other, ...args } : args
    return [
      chance(20) ? [2, method, [given]] : [0, 1, method, [given]],
      ...(chance(10) ? [below(20)] : []),
    ]
  })
  return Buffer.concat(messages.map((message) => encode(message)))
}

/** The file that the daemon leaves after the workload's first `count` steps. */
async function stateFile(count) {
  const file = join(temporaryFolder(), 'state')
  const daemon = await startDaemon(null, ['--state-file', file])
  const wire = await connectWire(null, daemon.socket)
  const entries = [{ key: 1, value: value(), metadata: value() }]
  wire.notify('put', { scope: 'root', collection: 'computed', entries })
  for (const line of workload.slice(0, count)) {
    const [method, args] = JSON.parse(line.replace(/(?<="ttlMs": )/, '9000'))
    wire.notify(method, { ...args, lease: undefined })
  }
  await wire.call('hello')
  await daemon.stop()
  return readFileSync(file)
}

const invalidations = workload.flatMap((line, at) => (line.includes('"invalidate"') ? [at] : []))

const seeds = {
  state: () => Promise.all([2, 4, ...invalidations].map(stateFile)),
  dispatch: () => [...many(conversation), ...many(conversation), ...many(conversation)],
  frame: () => many(() => encode([0, 1, value(), [json(value()), new Date(below(2 ** 32) * 999)]])),
  json: () => [
    ...many(() => JSON.stringify(value(), null, oneOf([0, 1, '\t']))),
    String.raw`["\ud83d\uDE00\ud800\/", -0.0e+10, 1E-400]`,
    '['.repeat(512) + ']'.repeat(512),
  ],
  query: () =>
    many(() =>
      [rows, () => 'id', where, orderBy, paths, paths, paths, rows, () => listOf(3, scalar)]
        .map((make) => (make === rows || chance(70) ? JSON.stringify(make()) : ''))
        .join('\n'),
    ),
}

const [target, folder] = process.argv.slice(2)
const inputs = (await seeds[target]()).map((input) => Buffer.from(input))
mkdirSync(join(folder, 'corpus'), { recursive: true })
for (const [n, input] of inputs.entries()) writeFileSync(join(folder, `corpus/seed-${n}`), input)

// A word keeps the quotes or the MessagePack header around it, so that it can replace another.
const everything = Buffer.concat(inputs).toString('latin1')
const words = new Set(
  everything.match(/"[\w.]{1,16}"|[\xa1-\xb0][a-z][\w.]{0,15}|true|false|null/g),
)
const inHex = (word) => Buffer.from(word, 'latin1').toString('hex').replace(/../g, '\\x$&')
writeFileSync(join(folder, 'dictionary'), [...words].map((word) => `"${inHex(word)}"\n`).join(''))
