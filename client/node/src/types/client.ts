import type { CachedFunction, CachedOptions } from './cached.js'
import type { PageCache } from './pages.js'
import type { ForkOptions, RequestScope, RootScope } from './scope.js'
import type { LabelStats, Why } from './why.js'

export interface ConnectOptions {
  /** Default: `SCOPED_SOCKET`, `$XDG_RUNTIME_DIR/scoped.sock`, then `/run/scoped/scoped.sock`. */
  socket?: string
  /** Keeps this build's root entries and pages from those of others. Default: `SCOPED_NAMESPACE`. */
  namespace?: string
  /** A daemon that owes a reply is given up once it has shown no life for so long. Default 1000. */
  timeoutMs?: number
  /** Runs for each new daemon, the first too, to put root data back. `connect` waits for it. */
  onEpoch?: (client: Client, epoch: string) => unknown
  /**
   * Gets payload warnings, and failures that have no caller to go to. By default each distinct
   * message is one process warning.
   */
  onWarning?: (message: string) => void
  /** Starts `scoped` whenever none is listening, with its log in `<socket>.log`. It outlives this process. */
  autostart?: boolean | { program?: string; args?: readonly string[] }
  /** The bound on the large shared parts of payloads that this worker keeps. Default 64 MiB. */
  fragmentCacheBytes?: number
  /** The bound on the shared entries, query results and pages that this worker keeps. Default 64 MiB. */
  replicaBytes?: number
  /** Without the daemon, what is loaded is kept for the lesser of this and its TTL. Default 5000. */
  outageTtlMs?: number
  /**
   * Uses no daemon and no socket: all is kept in this process, within `maxMemory` (default 256 MiB).
   * Default: whether `SCOPED_EMBEDDED` is 1.
   */
  embedded?: boolean | { maxMemory?: number }
}

export type Invalidation = (
  | { tags: readonly string[] }
  | { collection: string }
  | { value: string }
  | { page: string }
  | { pagePrefix: string }
  | { all: true }
) & {
  /** Makes entries stale, where the default removes them. */
  soft?: boolean
}

export interface Eviction {
  scope: string
  reason: 'disposed' | 'ttl' | 'capacity' | 'memory' | 'disconnect' | 'shutdown'
}

/** The protocol page describes every counter. */
export interface Stats {
  scopes: number
  pages: number
  clients: number
  memoryBytes: number
  /** Absent with a daemon of the first release. */
  routes?: LabelStats[]
  functions?: LabelStats[]
  [counter: string]: unknown
}

export interface Client {
  readonly root: RootScope
  readonly pages: PageCache
  readonly socket: string
  readonly namespace?: string
  readonly connected: boolean
  /** Names the daemon last connected to. It is new at every start. */
  readonly epoch: string | undefined

  /** Runs `task` in a new scope, which is the `currentScope()` and is disposed when `task` ends. */
  withScope<T>(task: (scope: RequestScope) => T, options?: ForkOptions): Promise<Awaited<T>>
  /** A scope that outlives a callback, for a streamed response. The caller must dispose it. */
  fork(options?: ForkOptions): RequestScope

  /**
   * `compute`, run once for all workers for each list of arguments. It runs outside the request, so
   * all that its result depends on must be in the arguments.
   *
   *     const getProduct = scoped.cached('product', (id) => db.product(id), { ttlMs: 60_000 })
   *     await getProduct(7)
   *     await getProduct.invalidate(7)
   */
  cached<Args extends unknown[], Result>(
    name: string,
    compute: (...args: Args) => Result,
    options?: CachedOptions<[Args][Args extends unknown ? 0 : never]>,
  ): CachedFunction<Args, Awaited<Result>>

  /** If the daemon is unavailable this rejects, and is spooled: the daemon applies it on its return. */
  invalidate(what: Invalidation): Promise<{ count: number }>
  stats(): Promise<Stats>
  /**
   * The state and recent history of a page, by its URL or key, or of a root entry.
   *
   *     const [page] = (await scoped.why('https://shop.example/tea')).matches
   *     console.log(page.state, page.why, page.cure)
   */
  why(name: string | URL): Promise<Why>
  /** Reports each request scope that ends, across reconnects, until the result is called. */
  watch(listener: (eviction: Eviction) => void): Promise<() => void>
  /** Any wire method, such as `list` or `inspect`. Buffers go as `bin`, and `bin` comes as Buffers. */
  call<Result = unknown>(method: string, args?: Record<string, unknown>): Promise<Result>
  /**
   * Waits for the calls in flight, then disconnects for good. It may be repeated. It rejects if an
   * invalidation could be neither delivered nor spooled.
   */
  close(): Promise<void>
}
