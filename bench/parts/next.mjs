// A cached page from `next start`, with scoped's cache and with Next's own.
import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { buildSite, NEWEST, startCms } from '../../tests/next/site.mjs'
import { startExample } from '../../tests/support/example.mjs'
import { summarize } from '../harness/statistics.mjs'
import { atLeast, count, table, times } from '../report/tables.mjs'

const PAGES = { 'App Router': '/tagged/hot', 'Pages Router': '/item/hot' }

async function rateOf(url, seconds) {
  const { stdout } = await promisify(execFile)('wrk', ['-t1', '-c16', `-d${seconds}s`, url])
  assert.doesNotMatch(stdout, /Non-2xx/)
  return Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1])
}

export async function next(session) {
  const { socket } = await session.daemon()
  const cms = await startCms()
  session.after(cms.stop)
  const [sites, servers] = [[], []]
  // With no proxy, whose cost would hide the cache's.
  for (const isStock of session.scale([false, true], [false])) {
    const env = { CMS: cms.url, SCOPED_EMBEDDED: isStock ? '1' : '' }
    const folder = await buildSite('bench', { ...NEWEST, guard: 'unused.js' }, { isStock, env })
    sites.push({ folder, env })
  }
  // Only now, since each build installs the package anew.
  for (const { folder, env } of sites)
    servers.push(await startExample(session, folder, { socket, env }))

  const [rows, targets] = [[], []]
  for (const [router, path] of Object.entries(PAGES)) {
    const rates = servers.map(() => [])
    for (const { url } of servers) await rateOf(url + path, session.scale(15, 1))
    for (let turn = 0; turn < session.scale(7, 1); turn++) {
      for (const [at, { url }] of servers.entries()) rates[at].push(await rateOf(url + path, 1))
    }
    for (const { url } of servers) {
      assert.equal((await fetch(url + path)).headers.get('x-nextjs-cache'), 'HIT')
    }
    const [ours, stock = ours] = rates.map((each) => summarize(each).median)
    rows.push([router, count(ours), count(stock)])
    targets.push(
      atLeast(`A cached page of the ${router}, against stock Next`, ours / stock, 1, times),
    )
  }
  return { text: table(['Requests a second', 'With scoped', 'Stock Next'], rows), targets }
}
