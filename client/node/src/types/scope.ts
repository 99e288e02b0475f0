export type { ForkOptions, Includable, RequestScope, RootScope, Scope } from './client.js'
