'use client'
// The hooks are the same on both sides: they reach the server only through the scope they are given.
export {
  Personal,
  ScopeProvider,
  StreamBoundary,
  useCollection,
  useHydratedQuery,
  useLiveQuery,
  useOptionalScope,
  useResource,
  useScope,
  useValue,
  type PersonalProps,
  type ScopeProviderProps,
} from './index.js'
