export { createLifecycle, type Lifecycle } from './lifecycle.js'
export { mergePartial } from './merge.js'
export { fetchData, handleErrors } from './plugins.js'
export type { FetchDataOptions, HandleErrorsOptions } from './plugins.js'
export type {
  AppOptions,
  CacheHit,
  CacheInfo,
  HeadFragment,
  Hooks,
  LifecycleOptions,
  LifecycleRequest,
  LifecycleResponse,
  Logger,
  PageMeta,
  Plugin,
  RenderContext,
  Rendered,
  RenderResult,
  RequestContext,
  ResolvedRequest,
} from './types.js'
