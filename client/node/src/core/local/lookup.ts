// Finds entries, and refuses to guess at what only the daemon knows.
import { isDeepStrictEqual } from 'node:util'
import { runQuery } from '../../browser/query.js'
import { ScopedError } from '../errors.js'
import { decodeMembers } from '../scope/arguments.js'
import type { Rules } from '../scope/rules.js'
import type { Session } from '../scope/session.js'
import type { SharedLoad } from '../scope/shared.js'
import { type Content, type Entry, type LocalScope, NotYet } from './model.js'
import { keyedContent } from './rows.js'

export class Lookup {
  /** While the journal is replayed, no loader is started. */
  replaying = true
  private readonly root = new Map<string, Entry>()

  constructor(
    private readonly session: Session,
    private readonly loss: Error,
  ) {}

  /** The entry that `scope` sees. A name that the request does not hold is taken for the root's. */
  find(scope: LocalScope, id: string): Entry {
    for (let holder: LocalScope | undefined = scope; holder; holder = holder.parent) {
      const entry = holder.entries.get(id) ?? holder.pins.get(id)
      if (entry) return entry
    }
    return this.onRoot(id)
  }

  /** `find`, for a use that makes the scope keep an ancestor's version. */
  pin(scope: LocalScope, id: string): Entry {
    const entry = this.find(scope, id)
    if (!entry.shared && !scope.entries.has(id)) scope.pins.set(id, entry)
    return entry
  }

  onRoot(id: string): Entry {
    if (!this.root.has(id)) this.root.set(id, { id, shared: true })
    return this.root.get(id)!
  }

  loadOf(entry: Entry): SharedLoad | undefined {
    return entry.shared ? this.session.loads?.get(entry.id) : undefined
  }

  /** Whether the entry is known to exist. If not, it may yet be written or loaded. */
  exists(entry: Entry): boolean {
    return !entry.shared || Boolean(entry.content || entry.answers || this.loadOf(entry)?.settled)
  }

  contentOf(entry: Entry): Content {
    if (entry.content) return entry.content
    const load = this.loadOf(entry)
    if (load?.loaded) return this.adopt(entry, load)
    if (load && !this.replaying) throw new NotYet(load.loadHere())
    throw this.missing(entry)
  }

  /** Every rule that binds the entry. */
  rulesOf(entry: Entry): Rules[] {
    const rules = this.knownRulesOf(entry)
    if (!rules) throw this.unknown(`the redaction of ${entry.id} is not known here`)
    return rules
  }

  knownRulesOf(entry: Entry): Rules[] | undefined {
    const load = this.loadOf(entry)
    const exact = entry.rules ?? load?.pinnedRules
    if (exact) return [exact]
    const remembered = this.session.services.rootRules.of(entry.id)
    return load && (remembered ? [load.declared, remembered] : [load.declared])
  }

  missing(entry: Entry): ScopedError {
    if (entry.absent) return new ScopedError('not_found', `there is no ${entry.id}`)
    return this.unknown(`${entry.id} is not in this worker`)
  }

  unknown(what: string): ScopedError {
    return new ScopedError('unavailable', `${what}, and ${this.loss.message}`, { cause: this.loss })
  }

  /** A second load stands in for the pinned version only if it gives the answers that did. */
  private adopt(entry: Entry, load: SharedLoad): Content {
    const { value, rows, meta, metaVersion } = decodeMembers(load.loaded!.content)
    const content =
      value === undefined
        ? { ...keyedContent(entry.id, rows, this.rulesOf(entry)[0]!.key), meta, metaVersion }
        : { data: value }
    for (const { query, ...answer } of entry.answers ?? []) {
      if (isDeepStrictEqual(runQuery(content.data as unknown[], query), answer)) continue
      throw this.unknown(`${entry.id} has changed since this request queried it`)
    }
    entry.absent = false
    return (entry.content = content)
  }
}
