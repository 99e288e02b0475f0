'use client'
import { defineCollection } from 'scoped-ssr/getters'
import { useCollection, useScope } from 'scoped-ssr/react'

const getCart = defineCollection(() => ({ id: 'cart', key: 'id' }))
const getCatalog = defineCollection(() => ({ id: 'catalog', key: 'id' }))

export function Shop() {
  const scope = useScope()
  const cart = useCollection(getCart)
  const catalog = useCollection(getCatalog)
  const add = ({ id, name }) => getCart(scope).put([{ id, name }], { replace: false })
  return (
    <main>
      {catalog.map((tea) => (
        <button key={tea.id} onClick={() => add(tea)}>
          {`Add ${tea.name}, €${tea.price}`}
        </button>
      ))}
      <h2>Cart</h2>
      <ul>
        {cart.map((item) => (
          <li key={item.id}>{item.name}</li>
        ))}
      </ul>
    </main>
  )
}
