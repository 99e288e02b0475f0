// Caches a page for each of a few countries and regions, changes one row, and shows what went stale.
import { execFileSync } from 'node:child_process'

const country = (code) => ({ where: ['eq', 'cca3', code], one: true })
const region = (name) => ({
  where: ['eq', 'region', name],
  orderBy: [['area', 'desc']],
  select: ['cca3', 'name.common', 'capital'],
  limit: 3,
})

const PAGES = {
  '/country/EST': country('EST'),
  '/country/ISL': country('ISL'),
  '/country/PER': country('PER'),
  '/largest/Americas': region('Americas'),
  '/largest/Europe': region('Europe'),
}

function cachePage(scoped, key, query) {
  const render = async (scope) => {
    const { data } = await scope.query({ from: 'catalog', ...query })
    await scoped.pages.put(key, JSON.stringify(data), { scope, ttlMs: 600_000, staleMs: 600_000 })
  }
  return scoped.withScope(render, { public: true })
}

/** Gives the keys of the pages that went stale. */
export async function changeOneRow(scoped, scopectl) {
  for (const [key, query] of Object.entries(PAGES)) await cachePage(scoped, key, query)
  const { data: iceland } = await scoped.root.query({ from: 'catalog', ...country('ISL') })
  const input = JSON.stringify([{ ...iceland, area: iceland.area + 1 }])
  const command = ['put', 'root', 'catalog', '-', '--upsert']
  console.log(`\nIceland grows by 1 km²: scopectl ${command.join(' ')}`)
  execFileSync(scopectl, ['--socket', scoped.socket, ...command], { input })

  const { pages } = await scoped.pages.list()
  for (const { key, state } of pages) console.log(`  ${state}  ${key}`)
  return pages.filter(({ state }) => state === 'stale').map(({ key }) => key)
}
