// examples/react-stream on four workers, with scoped and with a cache in each worker.
import assert from 'node:assert/strict'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { Agent, get } from 'node:http'
import { join } from 'node:path'
import { build } from 'esbuild'
import { projectRoot } from '../../tests/support/daemon.mjs'
import { startExample } from '../../tests/support/example.mjs'
import { residentBytes } from '../../tests/support/resident.mjs'
import { summarize, timed } from '../harness/statistics.mjs'
import { atLeast, atMost, count, size, spread, table, times } from '../report/tables.mjs'

const WORKERS = 4
const VISITORS = 16
// V8 is still optimizing a worker after a thousand pages.
const WARM_UP_REQUESTS = WORKERS * 4000
const REGIONS = ['Europe', 'Africa', 'Americas', 'Asia', 'Oceania']
const PLAIN_HOOKS = join(projectRoot, 'bench/shop/plain-hooks.mjs')

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0)

/** Both shops are built alike, inside the project so that they find its packages. */
async function startWorkers(session, entry, { socket, alias, query = '' }) {
  mkdirSync(join(projectRoot, 'build-bench'), { recursive: true })
  const folder = mkdtempSync(join(projectRoot, 'build-bench/shop-'))
  session.after(() => rmSync(folder, { recursive: true }))
  await build({
    entryPoints: [join(projectRoot, entry)],
    outfile: join(folder, 'server.mjs'),
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    jsx: 'automatic',
    alias,
  })
  // Beside the server, this manifest would hide the project's, and with it scoped-ssr.
  const launcher = join(folder, 'launcher')
  mkdirSync(launcher)
  writeFileSync(join(launcher, 'package.json'), '{"scripts": {"start": "node ../server.mjs"}}')

  const workers = []
  while (workers.length < WORKERS) {
    const worker = await startExample(session, launcher, { socket, env: { SLOW_MS: '0' } })
    workers.push(Object.assign(worker, { query }))
  }
  return workers
}

function visit(agent, worker, visitor, region) {
  return new Promise((resolve, reject) => {
    const options = { agent, headers: { cookie: `visitor=${visitor}` } }
    get(`${worker.url}/?region=${region}${worker.query}`, options, (response) => {
      const chunks = []
      response.on('data', (chunk) => chunks.push(chunk)).on('error', reject)
      response.on('end', () => resolve(Buffer.concat(chunks)))
    }).on('error', reject)
  })
}

/** Each visitor asks again as soon as it has its page. Gives the time of each request. */
async function load(workers, ms, mostRequests = Infinity) {
  // New connections: a worker may be closing those that idled through the other shop's turn.
  const agent = new Agent({ keepAlive: true })
  const samples = []
  const deadline = performance.now() + ms
  async function browse(_, number) {
    const visitor = `visitor-${number}-`
    do {
      const region = REGIONS[samples.length % REGIONS.length]
      let page
      samples.push(
        await timed(
          async () => (page = await visit(agent, workers[number % WORKERS], visitor, region)),
        ),
      )
      assert.ok(page.includes(`"to":"${visitor}"`), `a bad page:\n${page}`)
    } while (performance.now() < deadline && samples.length < mostRequests)
  }
  await Promise.all(Array.from({ length: VISITORS }, browse))
  agent.destroy()
  return samples
}

/** The shelf as it was rendered, and the ids of the catalog that shipped with it. */
async function essence([worker]) {
  const page = String(await visit(false, worker, 'someone', 'Asia'))
  const ids = new Set(page.match(/"id":"[a-z]{3}"/g))
  return { shelf: page.match(/<ul class="shelf">.+?<\/ul>/)[0], ids }
}

async function catalogLoads(worker) {
  return (await (await fetch(`${worker.url}/stats`)).json()).loads.catalog
}

async function shopWithScoped(session, label, query) {
  const daemon = await session.daemon()
  const options = { socket: daemon.socket, query }
  const workers = await startWorkers(session, 'examples/react-stream/src/server.jsx', options)
  return { label, workers, others: [daemon] }
}

export async function shop(session) {
  const alias = { 'scoped-ssr/getters': PLAIN_HOOKS, 'scoped-ssr/react': PLAIN_HOOKS }
  const shops = [
    await shopWithScoped(session, 'With scoped, from its shell'),
    // With a mode the shop renders the whole page, as the last one does.
    await shopWithScoped(session, 'With scoped, rendering whole pages', '&mode=settled'),
    {
      label: 'A cache in each worker',
      workers: await startWorkers(session, 'bench/shop/worker-cache.jsx', { alias }),
      others: [],
    },
  ].map((entry) => ({ ...entry, rates: [], samples: [] }))

  for (const { workers } of shops) await load(workers, 25_000, session.scale(WARM_UP_REQUESTS, 1))
  for (const { workers } of shops)
    assert.deepEqual(await essence(workers), await essence(shops[2].workers))
  for (let turn = 0; turn < session.scale(5, 1); turn++) {
    for (const { workers, rates, samples } of shops) {
      const ms = await timed(async () => samples.push(await load(workers, session.scale(1000, 1))))
      rates.push((samples.at(-1).length / ms) * 1000)
    }
  }

  const results = shops.map(({ workers, others, rates }) => ({
    rate: summarize(rates).median,
    bytes: sum([...workers, ...others].map(({ pid }) => residentBytes(pid).now)),
  }))
  const line = async ({ label, workers, samples }, at) => [
    label,
    count(results[at].rate),
    spread(summarize(samples.flat())),
    count(sum(await Promise.all(workers.map(catalogLoads)))),
    size(results[at].bytes),
  ]
  const heading = [
    `${WORKERS} workers`,
    'Requests a second',
    'Median (p99)',
    'Catalog loads',
    'Total RSS',
  ]
  const [shell, whole, theirs] = results
  const targets = [
    atLeast(
      "The shop's requests a second, against a cache in each worker",
      shell.rate / theirs.rate,
      0.8,
      times,
    ),
    atLeast('The same, rendering whole pages', whole.rate / theirs.rate, 0.8, times),
    atMost(
      "The shop's RSS, against a cache in each worker",
      shell.bytes / theirs.bytes,
      1.15,
      times,
    ),
    atMost('The same, rendering whole pages', whole.bytes / theirs.bytes, 1.15, times),
  ]
  return { text: table(heading, await Promise.all(shops.map(line))), targets }
}
