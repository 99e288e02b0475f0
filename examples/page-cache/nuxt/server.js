import { createServer } from 'node:http'
import { HOST, PORT, shopCache } from '../cache.js'
import { listener } from './.output/server/index.mjs'

createServer(shopCache().node(listener)).listen(Number(PORT), HOST)
