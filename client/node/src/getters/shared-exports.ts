export { paramsKey } from '../data/params-key.js'
export { createPageScope, type PayloadInput } from './scopes.js'
export { typedCollection, typedQuery } from './typed.js'
export type {
  Collection,
  CollectionDefinition,
  Getter,
  GetterScope,
  LiveQuery,
  LiveQueryDefinition,
  LoadContext,
  PageScope,
  Resource,
  ResourceDefinition,
} from './types.js'
