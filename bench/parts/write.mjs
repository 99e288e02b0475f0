import { asFast, size, timeTable } from '../report/tables.mjs'

export async function write(session) {
  const { socket } = await session.daemon()
  const bytes = session.scale(1e6, 1e4)
  const results = await session.inTurns({
    'put, with a key': ['write', 'scoped', { socket, bytes, key: 'id' }],
    'put, without a key': ['write', 'scoped', { socket, bytes }],
    'JSON.parse': ['write', 'parse', { bytes }],
  })
  const what = `Writing ${size(bytes)}, against JSON.parse`
  return {
    text: timeTable(`${size(bytes)} of JSON text`, results),
    targets: [asFast(what, results['put, with a key'], results['JSON.parse'], 2)],
  }
}
