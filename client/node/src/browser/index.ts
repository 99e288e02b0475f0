// Reads payloads where no daemon is. Nothing under this folder may import from outside it.
export type { HydratedCollection, ImportOptions } from './collection.js'
export { mergePayloads } from './merge.js'
export type { Path } from '../data/path.js'
export { readPayload, type KeyedPayload, type Payload, type Snapshot } from './payload.js'
export type { Query, QueryResult, Where } from '../data/query.js'
export { hydrate, type HydrateOptions, type Store } from './store.js'
export type { SyncEngine, SyncPolicy } from './sync.js'
