export { scopedLoader, type ScopedLoaderOptions } from './loader.js'
export { scopeMiddleware, type ScopeMiddlewareOptions } from './middleware.js'
export { scopedRoute, type ScopedData } from './route.js'
export { streamRoutes, type StreamRoutesOptions } from './stream.js'
