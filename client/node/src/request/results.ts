// The results of cached functions that one request has seen. It keeps each until it outdates it.
import type { Args } from '../data/arguments.js'
import { subjectId, targetId } from '../data/names.js'
import type { StoredResult } from '../data/result.js'
import type { SharedEntry } from '../data/shared-entry.js'
import { isThenable, type Soon } from '../runtime/promises.js'

export class SeenResults extends Map<string, Soon<SharedEntry>> {
  /** After the request's own invalidation or root write. What is still loading may be too old. */
  forgetOutdatedBy(method: string, args: Args): void {
    const tags = method === 'invalidate' && Array.isArray(args.tags) ? args.tags : undefined
    const changed = method === 'invalidate' ? targetId(args) : subjectId(args)
    for (const [id, seen] of this) {
      const stored = isThenable(seen) ? undefined : (seen.content!.json.data() as StoredResult)
      // The tags of the root entries that it read are not known here.
      const isOutdated = tags
        ? stored?.reads || stored?.tags.some((tag) => tags.includes(tag))
        : args.all || stored?.reads?.some(([read]) => read === changed)
      if (!stored || isOutdated) this.delete(id)
    }
  }
}
