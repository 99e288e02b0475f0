import { join } from 'node:path'
import { connect } from 'scoped-ssr'
import { createLifecycle } from 'scoped-ssr/lifecycle'
import { temporaryFolder } from '../support/daemon.mjs'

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
