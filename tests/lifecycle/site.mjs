import { join } from 'node:path'
import { connect } from 'scoped-ssr'
import { createLifecycle } from 'scoped-ssr/lifecycle'
import { startDaemon, temporaryFolder, until } from '../support/daemon.mjs'

export const absentSocket = () => join(temporaryFolder(), 'absent.sock')

/** A lifecycle with a client of its own, as in one worker. `logged` gathers warnings and errors. */
export async function openSite(t, socket, options) {
  const client = await connect({ socket, onWarning() {} })
  const logged = []
  const logger = { warn: (line) => logged.push(line), error: (line) => logged.push(line) }
  const lifecycle = createLifecycle({ client, buildId: 'one', logger, ...options })
  t.after(() => client.close())
  const get = (url = '/', headers = {}, method = 'GET') =>
    lifecycle.handle({ url, method, headers })
  return { client, lifecycle, logged, get }
}

/** A promise, and the function that fulfils it. */
export function gate() {
  let open
  const opened = new Promise((resolve) => (open = resolve))
  return { opened, open }
}

const LONG = 600_000

/** A site whose pages say which render made them. A test may replace `during` and `policy`. */
export async function openCounted(t, socket, { hooks, ...options } = {}) {
  const site = { renders: 0, during() {}, policy: {} }
  const counted = {
    beforeUseCache: ({ request }) => ({
      key: request.url,
      ttlMs: LONG,
      staleMs: LONG,
      ...site.policy,
    }),
    async render(context) {
      const html = `#${++site.renders}`
      return { html, ...(await site.during(context)) }
    },
  }
  Object.assign(site, await openSite(t, socket, { hooks: { ...counted, ...hooks }, ...options }))
  site.see = async (...request) => {
    const { headers, body } = await site.get(...request)
    await site.lifecycle.settled()
    return `${headers['x-scoped-cache'] ?? 'uncached'} ${body}`
  }
  site.statsReach = (wanted) =>
    until(async () => {
      const stats = await site.client.stats()
      return Object.entries(wanted).every(([name, value]) => stats[name] === value)
    }, JSON.stringify(wanted))
  site.makeStale = () => site.client.invalidate({ page: site.lifecycle.pageKey('/'), soft: true })
  return site
}

export async function startCounted(t, options) {
  const daemon = await startDaemon(t)
  return Object.assign(await openCounted(t, daemon.socket, options), { daemon })
}
