// Stands in for the app's database. Each answer has the rows and the position of the last change.
import { createServerFn } from '@tanstack/react-start'
import { getCookie } from '@tanstack/react-start/server'

export const fetchCatalog = createServerFn().handler(() => ({
  rows: [
    { id: 1, name: 'Assam', price: 7 },
    { id: 2, name: 'Sencha', price: 9 },
    { id: 3, name: 'Rooibos', price: 5 },
  ],
  meta: { cursor: 3 },
}))

export const fetchCart = createServerFn().handler(async () => {
  const visitor = getCookie('visitor') ?? 'a guest'
  await new Promise((resolve) => setTimeout(resolve, 200))
  return { rows: [{ id: 1, name: `Assam for ${visitor}`, fraudScore: 0 }], meta: { cursor: 1 } }
})
