'use client'
export {
  useCollection,
  useHydratedQuery,
  useLiveQuery,
  useOptionalScope,
  useResource,
  useScope,
  useValue,
} from './hooks.js'
export { Personal, type PersonalProps } from './personal.js'
export { ScopeProvider, StreamBoundary, type ScopeProviderProps } from './provider.js'
