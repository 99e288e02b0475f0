import { collectionOptions } from '@tanstack/react-db'
import { fetchCart, fetchCatalog } from './database.js'

/** The smallest sync engine: it fetches everything, unless it was handed a position to resume at. */
const synced = (id, fetchRows) =>
  collectionOptions(id, () => {
    let position
    let push
    return {
      id,
      getKey: (row) => row.id,
      utils: { receive: (row) => push([row]) },
      sync: {
        exportSyncMeta: () => position,
        importSyncMeta: (meta) => (position = meta),
        sync({ begin, write, commit, markReady, markError }) {
          push = (rows) => {
            begin()
            for (const value of rows) write({ type: 'update', value })
            commit()
          }
          if (position) return markReady()
          fetchRows().then(({ rows, meta }) => {
            push(rows)
            position = meta
            markReady()
          }, markError)
        },
      },
    }
  })

export const cart = synced('cart', fetchCart)
export const catalog = synced('catalog', fetchCatalog)
