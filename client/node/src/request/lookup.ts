// Finds entries, and refuses to guess at what only the daemon knows.
import { isDeepStrictEqual } from 'node:util'
import { runQuery } from '../data/query.js'
import { ScopedError } from '../data/errors.js'
import { decodeMembers } from '../wire/arguments.js'
import { narrowed, type Rules } from '../data/rules.js'
import type { Session } from './session.js'
import type { SharedLoad } from '../loading/shared.js'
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

  /** `find`, for a use that makes the scope keep that version. */
  pin(scope: LocalScope, id: string): Entry {
    const entry = this.find(scope, id)
    if (entry.holder !== scope && this.exists(entry)) scope.pins.set(id, entry)
    return entry
  }

  onRoot(id: string): Entry {
    if (!this.root.has(id)) this.root.set(id, { id })
    return this.root.get(id)!
  }

  loadOf(entry: Entry): SharedLoad | undefined {
    return entry.holder ? undefined : this.session.loads?.get(entry.id)
  }

  /** Whether the entry is known to exist. If not, it may yet be written or loaded. */
  exists(entry: Entry): boolean {
    return Boolean(entry.holder || entry.content || entry.answers || this.loadOf(entry)?.settled)
  }

  contentOf(entry: Entry): Content {
    if (entry.content) return entry.content
    const load = this.loadOf(entry)
    if (load?.loaded) return this.adopt(entry, load)
    if (load && !this.replaying) throw new NotYet(load.loadHere())
    throw this.missing(entry)
  }

  rulesOf(entry: Entry): Rules {
    return this.knownRulesOf(entry) ?? this.refuseUnknownRules(entry)
  }

  knownRulesOf(entry: Entry): Rules | undefined {
    const load = this.loadOf(entry)
    const exact = entry.rules ?? load?.pinnedRules
    return exact ?? (load && narrowed(load.declared, this.session.services.rootRules.of(entry.id)))
  }

  /** What binds a write that replaces or shadows the entry. Most names are not the root's at all. */
  inheritedRules(entry: Entry): Rules | undefined {
    if (entry.holder) return { ...this.rulesOf(entry), secret: this.hides(entry) }
    return this.knownRulesOf(entry) ?? this.session.services.rootRules.of(entry.id)
  }

  /** Whether the entry is known to be secret, or its holder has since made the name secret. */
  hides(entry: Entry): boolean {
    return Boolean(
      this.knownRulesOf(entry)?.secret || entry.holder?.entries.get(entry.id)?.rules?.secret,
    )
  }

  missing(entry: Entry): ScopedError {
    if (entry.absent) return new ScopedError('not_found', `there is no ${entry.id}`)
    return this.unknown(`${entry.id} is not in this worker`)
  }

  unknown(what: string): ScopedError {
    return new ScopedError('unavailable', `${what}, and ${this.loss.message}`, { cause: this.loss })
  }

  private refuseUnknownRules(entry: Entry): never {
    throw this.unknown(`the redaction of ${entry.id} is not known here`)
  }

  /** A second load stands in for the pinned version only if it gives the answers that did. */
  private adopt(entry: Entry, load: SharedLoad): Content {
    const { value, rows, meta, metaVersion } = decodeMembers(load.loaded!.content)
    const content =
      value === undefined
        ? { ...keyedContent(entry.id, rows, this.rulesOf(entry).key), meta, metaVersion }
        : { data: value }
    for (const { query, ...answer } of entry.answers ?? []) {
      if (isDeepStrictEqual(runQuery(content.data as unknown[], query), answer)) continue
      throw this.unknown(`${entry.id} has changed since this request queried it`)
    }
    entry.absent = false
    return (entry.content = content)
  }
}
