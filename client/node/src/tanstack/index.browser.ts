import { parseJson } from '../data/spelling.js'
import { createPageScope } from '../getters/scopes.js'
import { preloaded, type CollectionDescriptor } from './collection.js'
import { provideScope, type Router, type ScopeContext, type ScopeRouterOptions } from './router.js'

/** Hydrates `db`, or else the getters, before any loader or component runs. */
export function scopeRouter<AppRouter extends { options: object }>(
  appRouter: AppRouter,
  { db }: ScopeRouterOptions = {},
): AppRouter {
  const router = appRouter as unknown as Router
  const setScope = provideScope(router, db)
  setScope(createPageScope())

  const { hydrate } = router.options
  router.options.hydrate = ({ scoped, app }) => {
    if (db) db.hydrate(parseJson<never>(scoped))
    else setScope(createPageScope(scoped))
    return hydrate?.(app as never)
  }
  return appRouter
}

export async function include(
  context: ScopeContext,
  descriptor: CollectionDescriptor,
): Promise<void> {
  await preloaded(context.db, descriptor)
}
