// One SSR worker. All that an app does with scoped is in `renderPage`.
import cluster from 'node:cluster'
import { randomUUID } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { createRequire } from 'node:module'
import { connect } from 'scoped-ssr'
import { page } from './page.mjs'
import { visitors } from './visitors.mjs'

const scoped = await connect()

async function loadCatalog() {
  process.send({ loadedBy: cluster.worker.id })
  const file = createRequire(import.meta.url).resolve('world-countries/countries.json')
  return JSON.parse(await readFile(file, 'utf8'))
}

function renderPage(visitor) {
  return scoped.withScope(async (scope) => {
    scope.set('user', { name: visitor.name, email: visitor.email }, { omit: ['email'] })
    scope.set('session', `session-${randomUUID()}`, { secret: true })
    scope.put('trip', visitor.trip, { key: 'code' })
    const catalog = await scope.loadShared('catalog', loadCatalog, { key: 'cca3', ttlMs: 600_000 })

    scope.includeValue('user')
    scope.include('trip')
    scope.include('catalog', { pick: ['cca3', 'name.common', 'capital', 'region'] })
    const payload = await scope.serialize({ script: { id: 'payload' } })
    return page({ visitor, catalog, payload, worker: cluster.worker.id })
  })
}

const assets = new Map([
  ['/style.css', 'text/css'],
  ['/browser.js', 'text/javascript'],
])

async function answer({ url }) {
  const { pathname, searchParams } = new URL(url, 'http://localhost')
  if (assets.has(pathname)) {
    return [200, assets.get(pathname), await readFile(new URL(`.${pathname}`, import.meta.url))]
  }
  const visitor = visitors.get(searchParams.get('visitor') ?? 'one')
  if (pathname !== '/' || !visitor) return [404, 'text/plain', 'Not found\n']
  return [200, 'text/html', await renderPage(visitor)]
}

createServer(async (request, response) => {
  const [status, type, body] = await answer(request).catch((error) => {
    console.error(error)
    return [500, 'text/plain', 'The page could not be rendered\n']
  })
  response.writeHead(status, {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': "default-src 'self'",
    'x-worker': cluster.worker.id,
    // Each request then goes to the next worker, which shows that both share the catalog.
    connection: 'close',
  })
  response.end(body)
}).listen(Number(process.env.PORT), '127.0.0.1')
