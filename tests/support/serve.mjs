import { once } from 'node:events'
import { createServer } from 'node:http'

/** Serves `listener` on a loopback port until the test ends, and gives its origin. */
export async function serve(t, listener) {
  const server = createServer(listener).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.after(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}
