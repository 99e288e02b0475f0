import { requirePeer } from '../runtime/installed.js'

requirePeer('next', 'next', '15.3')

export { requestScope, ScopeBoundary } from './app-router.js'
export type { NextScopeOptions, ScopeBoundaryProps } from './app-router.js'
export { withScopedProps, type ScopedPropsOptions } from './pages-router.js'
