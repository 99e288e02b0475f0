// Sends the same 50 KB for every request: by itself, or with CACHED=1 as the app behind the page cache.
import { createServer } from 'node:http'
import { connect } from 'scoped-ssr'
import { createPageCache } from 'scoped-ssr/http'

const { HOST, PORT, CACHED } = process.env
const page = Buffer.alloc(50_000, '<p>A cup of tea.</p>')
const headers = {
  'content-type': 'text/html; charset=utf-8',
  'content-length': page.length,
  'cache-control': 'public, max-age=600',
}
const app = (_, response) => response.writeHead(200, headers).end(page)

async function cached() {
  const options = { client: await connect(), buildId: 'constant', sessionCookies: ['sid'] }
  return createPageCache({ ...options, rule: () => ({ ttlMs: 600_000 }) }).node(app)
}
createServer(CACHED ? await cached() : app).listen(Number(PORT), HOST)
