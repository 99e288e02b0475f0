import { requireNext } from './internals.js'

requireNext()

export { requestScope, ScopeBoundary } from './app-router.js'
export type { NextScopeOptions, ScopeBoundaryProps } from './app-router.js'
export { withScopedProps, type ScopedPropsOptions } from './pages-router.js'
