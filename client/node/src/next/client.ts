import { type Client, sharedClient } from '../index.js'

let client: Client | undefined

/** `sharedClient()`, which may search the disk for its socket: too slow for each request. */
export function defaultClient(): Client {
  return client?.connected ? client : (client = sharedClient())
}
