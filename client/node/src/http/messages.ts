// Requests and responses as the page cache sees them, whichever kind of server they belong to.
import type { IncomingHttpHeaders } from 'node:http'
import type { Writable } from 'node:stream'
import type { PageHeaders } from '../types/pages.js'
import type { VisitorRequest } from './types.js'

export interface Visit {
  method: string
  isEncrypted: boolean
  host: string | undefined
  /** The path and query, as they were sent. */
  target: string
  headers: IncomingHttpHeaders
  original: VisitorRequest['original']
}

export interface Head {
  status: number
  /** By their names in lower case. */
  headers: PageHeaders
}

export interface Rendered extends Head {
  body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>
}

/** Runs the app for no visitor. Gives nothing if the app leaves the request to `next`. */
export type Render = (
  request: { origin: string; target: string; headers: Record<string, string> },
  signal: AbortSignal,
) => Promise<Rendered | undefined>

export interface Answer extends Head {
  /** Bytes that other requests share, or a function that writes the body and ends it. */
  body: Uint8Array | ((sink: Writable) => void) | undefined
  /** It has holes or a nonce, so no other cache may keep it. */
  isPersonal?: boolean
  /** `hit`, `stale`, or the reason for a miss. */
  outcome?: string
}

/** The app gets the visitor's own request. `why` is absent for a URL that has no rule. */
export class Pass {
  /** Its part of `Server-Timing`. */
  timing: string | undefined

  constructor(
    readonly why?: string,
    readonly outcome = why,
    /** What the request had, if that sent it past the cache. */
    readonly detail?: string,
  ) {}
}
