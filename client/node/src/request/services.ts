import type { FragmentCache } from '../replica/fragments.js'
import type { Client } from '../types/client.js'
import type { Warn } from '../runtime/warnings.js'
import type { Changes } from '../wire/changes.js'
import type { Connection } from '../wire/connection.js'
import type { LoaderRuns } from '../loading/loaders.js'
import type { RootRules } from '../data/rules.js'

/** What the scopes of one client share. */
export interface Services {
  readonly client: Client
  readonly changes: Changes
  readonly connection: Connection
  readonly fragments: FragmentCache
  readonly runs: LoaderRuns
  readonly rootRules: RootRules
  readonly warn: Warn
  /** Handles only ever grow, across reconnects too. */
  lastHandle: number
}
