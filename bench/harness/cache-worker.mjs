// One of two workers on a cache. Its database is the version that came with the last command.
import { CACHES } from '../contenders/cached.mjs'

let version
const [name, socket] = process.argv.slice(2)
const { get, invalidate, read = (value) => value } = await CACHES[name](socket, () => version)

process.on('message', async (message) => {
  version = message.version
  if (message.invalidates) await invalidate()
  process.send({ value: message.invalidates ? undefined : read(await get()) })
})
process.on('disconnect', () => process.exit())
process.send({})
