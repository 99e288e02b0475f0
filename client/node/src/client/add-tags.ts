import { checkTags } from '../data/arguments.js'
import { currentScope, currentWork } from '../runtime/context.js'
import type { LiveScope } from './request.js'

/**
 * Tags the running cached function or loader, or else the page that this request may store, with
 * what only its result shows. Elsewhere it does nothing.
 *
 *     const getProduct = scoped.cached('product', async (slug) => {
 *       const product = await db.productBySlug(slug)
 *       addTags(`product:${product.id}`)
 *       return product
 *     })
 */
export function addTags(...tags: string[]): void {
  checkTags('addTags', tags)
  currentWork()?.addTags(tags)
  const session = (currentScope() as LiveScope | undefined)?.session
  if (session) for (const tag of tags) (session.addedTags ??= new Set()).add(tag)
}
