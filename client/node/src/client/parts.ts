import type { Args } from '../data/arguments.js'
import type { Rules } from '../data/rules.js'
import type { Loading } from '../loading/load.js'
import type { Services } from '../replica/services.js'
import { currentScope } from '../runtime/context.js'
import type { Client } from '../types/client.js'

/** What the public objects of one client share. */
export interface ClientParts {
  readonly client: Client
  readonly services: Services
  readonly loading: Loading
  /** Equal for the clients that have the same root. */
  readonly place: string
  /** Handles only ever grow, across reconnects too. */
  lastHandle: number
  /** Sends a root write or an invalidation, which binds this worker's later reads at once. */
  change<Result>(method: string, args: Args): Promise<Result>
}

/** How a request hears of what is read through `client.root`, which may be another copy's. */
export interface Follower {
  /** `part` has the arguments of `pin` that say how little of it was read. */
  follow(id: string, version: number | undefined, rules?: Rules, part?: Args): void
  narrow(id: string, rules: Rules): void
}

export const FOLLOWER = Symbol.for('scoped-ssr.follower')

type Following = { [FOLLOWER]?: (place: string) => Follower | undefined }

/** The request that led here, if it is on the same root. */
export function currentFollower({ place }: ClientParts): Follower | undefined {
  return (currentScope() as Following | undefined)?.[FOLLOWER]?.(place)
}
