import { defineServerFunction, ServerFunctionError } from 'scoped-ssr/functions'
import { pickSpotlight, quoteDelivery, readCart, readCatalog, writeCart } from './backend.js'

export const listCatalog = defineServerFunction('catalog', { handler: () => readCatalog() })

export const listCart = defineServerFunction('cart', {
  handler: (_, { visitor }) => readCart(visitor),
})

export const changeCart = defineServerFunction('cart.change', {
  input({ id, by }) {
    if (typeof id === 'string' && (by === 1 || by === -1)) return { id, by }
    throw new Error('expected an id, and 1 or -1')
  },
  async handler({ id, by }, { visitor, findFlag }) {
    const flag = await findFlag({ id })
    if (!flag) throw new ServerFunctionError('We do not sell that flag.', { status: 404 })
    return writeCart(visitor, flag, by)
  },
})

export const askDelivery = defineServerFunction('delivery', {
  handler: (_, { visitor }) => quoteDelivery(visitor),
})

export const askSpotlight = defineServerFunction('spotlight', {
  input: String,
  handler: async (region, { findFlag }) => pickSpotlight(await findFlag({ region })),
})
