import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { seeded } from '../support/random.mjs'
import { json, notification, request } from '../support/wire.mjs'
import { products, start, until } from './harness.mjs'

// Every header width of MessagePack appears, so a cut can fall inside each.
const sizes = [0, 31, 32, 255, 256, 70_000]
const script = [
  notification('fork', { as: 1 }),
  notification('put', { scope: 1, collection: 'c', rows: products(), key: 'id' }),
  request(1, 'query', { scope: 1, from: 'c', where: ['gt', 'price', 25.5], select: ['name'] }),
  request(300, 'nonesuch'),
  notification('set', { scope: 1, key: 'n', value: [-1, -200, 2 ** 40, 0.5, new Date(1e12 + 1)] }),
  notification('set', { scope: 1, key: 'list', value: Array(20).fill({ a: [null, true] }) }),
  ...sizes.flatMap((size) => [
    notification('set', { scope: 1, key: `str${size}`, value: 'é'.repeat(size / 2) }),
    notification('set', { scope: 1, key: `bin${size}`, value: json('<'.repeat(size)) }),
  ]),
  request(70_000, 'serialize', { scope: 1, format: 'values' }),
  request(4, 'set', { scope: 1, key: 'bad', value: Buffer.from('{"a":') }),
  request(5, 'dispose', { scope: 1 }),
]
const stream = Buffer.concat(script)

test('any split of the byte stream gives the same replies', async (t) => {
  const { connect, call } = await start(t)
  async function repliesTo(nextCut) {
    const { wire } = await connect()
    for (let at = 0, end; at < stream.length; at = end) {
      end = nextCut(at)
      await wire.send(stream.subarray(at, end))
      // A round trip on another connection lets the daemon read this piece by itself.
      await (end - at > 3 ? call('hello') : nextTurn())
    }
    await until(() => wire.strays.length === 5)
    await wire.close()
    return wire.strays
  }

  const whole = await repliesTo(() => stream.length)
  assert.deepEqual(
    whole.map((reply) => reply.error?.code),
    [undefined, 'unknown_method', undefined, 'invalid_value', undefined],
  )
  const nearAnEnd = (at) => at < 2500 || at > stream.length - 300
  const skipTheMiddle = (at) => Math.min(at + 5000, stream.length - 299)
  assert.deepEqual(await repliesTo((at) => (nearAnEnd(at) ? at + 1 : skipTheMiddle(at))), whole)
  for (let seed = 0; seed < 10; seed++) {
    const random = seeded(seed)
    const cut = (at) => at + 1 + random.below(nearAnEnd(at) ? 90 : 20_000)
    assert.deepEqual(await repliesTo(cut), whole, `seed ${seed}`)
  }
})
