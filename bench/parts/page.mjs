import { asFast, asLong, timeTable } from '../report/tables.mjs'

export async function page(session) {
  const bytes = 50_000
  const entries = session.scale(10_000, 10)
  const FOLLOWING = 'scoped, following 10,000 entries'
  const results = await session.inTurns(
    {
      scoped: ['page', 'scoped', { socket: (await session.daemon()).socket, bytes }],
      [FOLLOWING]: [
        'page',
        'following',
        { socket: (await session.daemon()).socket, bytes, entries },
      ],
      'Redis GET': ['page', 'redis', { socket: (await session.redis()).socket, bytes }],
    },
    { turns: session.scale(200, 1), turnMs: session.scale(10, 1) },
  )
  return {
    text: timeTable('A 50 KB page', results),
    targets: [
      asFast('A cached page, against Redis GET', results.scoped, results['Redis GET'], 1),
      asLong(
        'One that follows 10,000 entries, against none',
        results[FOLLOWING],
        results.scoped,
        1.3,
      ),
    ],
  }
}
