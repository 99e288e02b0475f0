import { ScopedError } from '../data/errors.js'
import { DEFAULT_MAX_MEMORY } from '../embedded/embedded.js'
import { isNextBuild } from '../runtime/installed.js'
import type { ConnectOptions } from '../types/client.js'
import { defaultSocket } from '../wire/default-socket.js'

const DEFAULT_CACHE_BYTES = 64 * 1024 * 1024
const MAX_SOCKET_PATH_BYTES = 107

export interface Settings {
  socket: string
  namespace: string | undefined
  timeoutMs: number
  replicaBytes: number
  fragmentCacheBytes: number
  outageTtlMs: number
  /** Undefined unless the client is embedded. */
  maxMemory: number | undefined
}

export function settingsOf(options: ConnectOptions): Settings {
  const { SCOPED_EMBEDDED, SCOPED_NAMESPACE } = process.env
  const { timeoutMs = 1000, replicaBytes = DEFAULT_CACHE_BYTES, outageTtlMs = 5000 } = options
  // A build must not read or change the live site's cache.
  const { embedded = SCOPED_EMBEDDED === '1' || isNextBuild() } = options
  const { maxMemory = DEFAULT_MAX_MEMORY } = typeof embedded === 'object' ? (embedded ?? {}) : {}
  if (!(timeoutMs > 0 && timeoutMs < 2 ** 31))
    refuse(`timeoutMs must be positive, not ${timeoutMs}`)
  for (const [name, value] of Object.entries({ replicaBytes, outageTtlMs, maxMemory })) {
    if (typeof value !== 'number' || !(value >= 0)) refuse(`${name} must be a number from 0 up`)
  }
  const socket = options.socket || defaultSocket(!embedded && Boolean(options.autostart))
  // Node would cut a longer path short, and connect to whatever is there.
  if (!embedded && Buffer.byteLength(socket) > MAX_SOCKET_PATH_BYTES) {
    refuse(`the socket path is over ${MAX_SOCKET_PATH_BYTES} bytes: ${socket}`)
  }
  const namespace = options.namespace ?? (SCOPED_NAMESPACE || undefined)
  if (
    namespace !== undefined &&
    !(typeof namespace === 'string' && /^[\w.-]{1,64}$/.test(namespace))
  )
    refuse(`namespace must be 1 to 64 letters, digits, ".", "_" or "-", not "${String(namespace)}"`)
  return {
    socket,
    namespace,
    timeoutMs,
    replicaBytes,
    fragmentCacheBytes: options.fragmentCacheBytes ?? (replicaBytes > 0 ? DEFAULT_CACHE_BYTES : 0),
    outageTtlMs,
    maxMemory: embedded ? maxMemory : undefined,
  }
}

function refuse(flaw: string): never {
  throw new ScopedError('invalid_argument', flaw)
}
