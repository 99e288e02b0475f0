export { paramsKey } from './params-key.js'
export { createPageScope, type PayloadInput } from './scopes.js'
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
