// Messages never hold arguments or results, which may be a visitor's.
import { channel } from 'node:diagnostics_channel'

/** `{method, durationMs, local, error?}` for each call that has ended. */
export const callChannel = channel('scoped-ssr:call')
/** The same message, for the calls that failed. */
export const failureChannel = channel('scoped-ssr:failure')
/** `{socket, connected, epoch?, error?}` when a connection is made or lost. */
export const connectionChannel = channel('scoped-ssr:connection')
/** `{socket, active, reason?}` at each connection: whether reads can be answered in this worker. */
export const replicaChannel = channel('scoped-ssr:replica')
/** `{key, outcome, reason?}` for each render that was meant for the page cache. */
export const pageChannel = channel('scoped-ssr:page')
