import { pathList } from './redact.js'
import type { Path, Redaction } from '../types/data.js'

export type Kind = 'collection' | 'value'

/** What binds every payload that an entry is in, and where its rows' keys are. */
export interface Rules extends Redaction {
  secret?: boolean
  key?: Path
}

/** Values and collections have separate names. */
export function entryId(kind: Kind, name: unknown): string {
  return `${kind} ${JSON.stringify(name)}`
}

/** The rules after a write: it keeps those that it does not name, and an empty list clears one. */
export function rulesAfter(before: Rules | undefined, write: Rules): Rules {
  const paths = (list: 'omit' | 'pick') => {
    if (!write[list]) return before?.[list]
    return write[list].length > 0 ? write[list] : undefined
  }
  return {
    secret: (write.secret ?? before?.secret) || undefined,
    omit: paths('omit'),
    pick: paths('pick'),
    key: write.key ?? before?.key,
  }
}

/** The first rules, narrowed to what the second allow too. */
export function narrowed(first: Rules, second: Rules | undefined): Rules {
  if (!second) return first
  const leadsTo = (start: string[], path: string[]) => start.every((key, at) => key === path[at])
  const within = (paths: unknown, starts: unknown) =>
    pathList(paths).filter((path) => pathList(starts).some((start) => leadsTo(start, path)))
  const [a, b] = [first.pick, second.pick]
  return {
    secret: first.secret || second.secret,
    omit: first.omit && second.omit ? [...first.omit, ...second.omit] : (first.omit ?? second.omit),
    pick: a && b ? [...within(a, b), ...within(b, a)] : (a ?? b),
    key: first.key,
  }
}

export function redacts({ omit, pick }: Redaction): boolean {
  return Boolean(omit?.length || pick)
}

const MAX_REMEMBERED = 10_000

/**
 * The redaction of root entries, as this worker last wrote or saw it. It binds what a loader gives
 * while the daemon is away, even if that loader's caller declared none.
 */
export class RootRules {
  private readonly byEntry = new Map<string, Rules>()

  of(id: string): Rules | undefined {
    return this.byEntry.get(id)
  }

  remember(id: string, rules: Rules): void {
    this.byEntry.delete(id)
    if (!rules.secret && !redacts(rules)) return
    this.byEntry.set(id, rules)
    if (this.byEntry.size > MAX_REMEMBERED) this.byEntry.delete(this.byEntry.keys().next().value!)
  }
}
