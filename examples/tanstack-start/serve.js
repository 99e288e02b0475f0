import { serve } from 'srvx'
import { staticMiddleware } from 'srvx/static'
import app from './dist/server/server.js'

serve({
  fetch: app.fetch,
  middleware: [staticMiddleware({ dir: 'dist/client' })],
  hostname: process.env.HOST ?? '127.0.0.1',
})
