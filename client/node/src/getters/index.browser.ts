import { definer } from './getter.js'
import type { Platform } from './instance.js'
import { defaultBrowserScope } from './browser-scope.js'
import type { DefineCollection, DefineLiveQuery, DefineResource } from './types.js'

export * from './shared-exports.js'

const browser: Platform = {
  currentScope: () => undefined,
  outsideRequest: (task) => task(),
  unscopedHost: defaultBrowserScope,
}

export const defineCollection = definer(browser, 'collection') as DefineCollection
export const defineLiveQuery = definer(browser, 'query') as DefineLiveQuery
export const defineResource = definer(browser, 'resource') as DefineResource
