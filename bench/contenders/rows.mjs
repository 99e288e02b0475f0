import { connectScoped } from './clients.mjs'

/** Changes the price of one row of the first half, a different one each time. */
export async function upsert({ socket, count }) {
  const { root } = await connectScoped(socket)
  const row = (i) => ({
    id: (i * 7919) % (count / 2),
    name: 'x'.repeat(130),
    region: 'Europe',
    price: i,
  })
  return {
    run: (i) => root.put('listing', [row(i)], { replace: false }),
    output: ({ stored }) => stored,
  }
}
