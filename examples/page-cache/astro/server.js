import { createServer } from 'node:http'
import { HOST, PORT, shopCache } from '../cache.js'

process.env.ASTRO_NODE_AUTOSTART = 'disabled'
const { handler } = await import('./dist/server/entry.mjs')
createServer(shopCache().node(handler)).listen(Number(PORT), HOST)
