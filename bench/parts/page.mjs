import { asFast, timeTable } from '../report/tables.mjs'

export async function page(session) {
  const bytes = 50_000
  const results = await session.inTurns(
    {
      scoped: ['page', 'scoped', { socket: (await session.daemon()).socket, bytes }],
      'Redis GET': ['page', 'redis', { socket: (await session.redis()).socket, bytes }],
    },
    { turns: session.scale(200, 1), turnMs: session.scale(10, 1) },
  )
  return {
    text: timeTable('A 50 KB page', results),
    targets: [asFast('A cached page, against Redis GET', results.scoped, results['Redis GET'], 1)],
  }
}
