import { requirePeer } from '../runtime/installed.js'

requirePeer('react-router', 'react-router', '7.9')

export { scopedLoader, type ScopedLoaderOptions } from './loader.js'
export { scopeMiddleware, type ScopeMiddlewareOptions } from './middleware.js'
export { scopedRoute, type ScopedData } from './route.js'
export { streamRoutes, type StreamRoutesOptions } from './stream.js'
