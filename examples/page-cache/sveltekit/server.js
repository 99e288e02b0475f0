import { createServer } from 'node:http'
import { HOST, PORT, SHOP, shopCache } from '../cache.js'
import { handler } from './build/handler.js'

const cache = shopCache({
  // SvelteKit marks all its data requests `private, no-store`.
  rule: (url) => ({ ...SHOP, overrideCacheControl: url.pathname.endsWith('/__data.json') }),
})
createServer(cache.node(handler)).listen(Number(PORT), HOST)
