import { useDbClient, useLiveQuery } from '@tanstack/react-db'
import { createFileRoute } from '@tanstack/react-router'
import { include } from 'scoped-ssr/tanstack'
import { cart, catalog } from '../collections.js'
import { fetchCatalog } from '../database.js'

export const Route = createFileRoute('/')({
  async loader({ context }) {
    if (import.meta.env.SSR) {
      await context.scope.ensureShared('catalog', fetchCatalog, { key: 'id', ttlMs: 60_000 })
      context.scope.include('catalog')
    }
    await include(context, cart, { omit: ['fraudScore'] })
  },
  component: Shop,
})

function Shop() {
  const db = useDbClient()
  const { data: items } = useLiveQuery({ query: (q) => q.from({ item: cart }) })
  const { data: teas } = useLiveQuery({
    query: (q) => q.from({ tea: catalog }).orderBy(({ tea }) => tea.price),
  })
  const add = ({ id, name }) => db.collection(cart).utils.receive({ id, name })
  return (
    <main>
      {teas.map((tea) => (
        <button key={tea.id} onClick={() => add(tea)}>
          {`Add ${tea.name}, €${tea.price}`}
        </button>
      ))}
      <h2>Cart</h2>
      <ul>
        {items.map((item) => (
          <li key={item.id}>{item.name}</li>
        ))}
      </ul>
    </main>
  )
}
