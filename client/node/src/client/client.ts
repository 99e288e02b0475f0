import { join } from 'node:path'
import { outsideRequest } from '../runtime/context.js'
import { handled, ignore, messageOf, ScopedError } from '../data/errors.js'
import { FragmentCache } from '../replica/fragments.js'
import { processWide } from '../runtime/global.js'
import { Changes } from '../wire/changes.js'
import { Pages } from './pages.js'
import { LoaderRuns } from '../loading/loaders.js'
import { LiveScope } from './request.js'
import { Root } from './root.js'
import { RootRules } from '../data/rules.js'
import type { Services } from '../request/services.js'
import type { Client, ConnectOptions, Eviction, Invalidation, Stats } from '../types/client.js'
import type { PageCache } from '../types/pages.js'
import type { ForkOptions, RequestScope, RootScope } from '../types/scope.js'
import { type Warn, warnIfIgnored, warnOnce } from '../runtime/warnings.js'
import { Autostart } from '../wire/autostart.js'
import { Connection } from '../wire/connection.js'
import type { Link } from '../wire/link.js'

const DEFAULT_TIMEOUT_MS = 1000
const DEFAULT_FRAGMENT_CACHE_BYTES = 64 * 1024 * 1024
const MAX_SOCKET_PATH_BYTES = 107
const FIRST_EPOCH_RETRY_MS = 100
const LONGEST_EPOCH_RETRY_MS = 30_000

interface Resets {
  resets: number
}

const sharedClients = processWide('clients', () => new Map<string, Client>())

class DaemonClient implements Client {
  readonly root: RootScope
  readonly pages: PageCache
  readonly socket: string
  readonly #services: Services
  readonly #connection: Connection
  readonly #changes: Changes
  readonly #watchers = new Set<{ listener: (eviction: Eviction) => void }>()
  readonly #onEpoch: ConnectOptions['onEpoch']
  /** The epoch and the count of resets for which `onEpoch` last began. */
  #restoring: string | undefined

  constructor(options: ConnectOptions) {
    const { timeoutMs = DEFAULT_TIMEOUT_MS, autostart, onWarning } = options
    if (!(timeoutMs > 0 && timeoutMs < 2 ** 31)) {
      throw new ScopedError('invalid_argument', `timeoutMs must be positive, not ${timeoutMs}`)
    }
    const warn: Warn = onWarning ?? warnOnce()
    this.socket = socketOf(options)
    this.#onEpoch = options.onEpoch
    this.#changes = new Changes(this.socket, () => {
      this.#restoring = undefined
      this.#restoreSoon()
    })
    this.#connection = new Connection(
      this.socket,
      timeoutMs,
      {
        connected: (link) => this.#resume(link),
        notified: (method, args) => {
          if (method === 'evicted') this.#report(args as Eviction)
          if (method === 'reset') this.#noteResets(this.#connection.link, args as Resets)
        },
      },
      autostart ? new Autostart(autostart, this.socket, warn) : undefined,
    )
    this.#services = {
      client: this,
      changes: this.#changes,
      connection: this.#connection,
      fragments: new FragmentCache(options.fragmentCacheBytes ?? DEFAULT_FRAGMENT_CACHE_BYTES),
      runs: new LoaderRuns(),
      rootRules: new RootRules(),
      warn,
      lastHandle: 0,
    }
    this.root = new Root(this.#services)
    this.pages = new Pages(this.#services)
  }

  static async connect(options: ConnectOptions): Promise<Client> {
    const client = new DaemonClient(options)
    await client.#connection.started
    return client
  }

  get connected(): boolean {
    return this.#connection.connected
  }

  get epoch(): string | undefined {
    return this.#connection.epoch
  }

  withScope<T>(task: (scope: RequestScope) => T, options?: ForkOptions): Promise<Awaited<T>> {
    return new LiveScope(this.#services, undefined, options).runAndDispose(task)
  }

  fork(options?: ForkOptions): RequestScope {
    return new LiveScope(this.#services, undefined, options)
  }

  invalidate(what: Invalidation): Promise<{ count: number }> {
    this.#services.runs.forget()
    const sending = this.#changes.send<{ count: number }>(this.#connection.link, 'invalidate', {
      ...what,
    })
    return warnIfIgnored(sending, 'invalidate', this.#services.warn)
  }

  stats(): Promise<Stats> {
    return this.call('stats')
  }

  async watch(listener: (eviction: Eviction) => void): Promise<() => void> {
    const watcher = { listener }
    this.#watchers.add(watcher)
    // If the daemon is away, watching begins when it is back.
    await this.call('watch').catch(() => {})
    return () => void this.#watchers.delete(watcher)
  }

  call<Result>(method: string, args: Record<string, unknown> = {}): Promise<Result> {
    return this.#connection.link.call(method, args)
  }

  async close(): Promise<void> {
    if (sharedClients.get(this.socket) === this) sharedClients.delete(this.socket)
    await this.#connection.close()
    await this.#changes.close()
  }

  #resume(link: Link): Promise<void> {
    this.#changes.replay(link)
    if (this.#watchers.size > 0) handled(link.call('watch', {}))
    if (this.#onEpoch && link.revision >= 2) {
      const hearing = link.call<Resets>('hello', { resets: true })
      hearing.then((news) => this.#noteResets(link, news), ignore)
    }
    return this.#restore(link, FIRST_EPOCH_RETRY_MS)
  }

  #noteResets(link: Link, { resets }: Resets): void {
    link.resets = resets
    this.#restoreSoon()
  }

  /** Resets come in bursts, and one run makes up for them all. */
  #restoreSoon(): void {
    setImmediate(() => this.#restore(this.#connection.link, FIRST_EPOCH_RETRY_MS))
  }

  /** Root data must come back even if the app's database is down just now, so this tries again. */
  async #restore(link: Link, retryMs: number): Promise<void> {
    const { epoch } = this
    const state = `${epoch} ${link.resets}`
    if (link.loss || !this.#onEpoch || this.#restoring === state) return
    this.#restoring = state
    try {
      await outsideRequest(() => this.#onEpoch!(this, epoch!))
      if (!link.loss) return
    } catch (error) {
      this.#services.warn(`onEpoch failed, and will run again: ${messageOf(error)}`)
    }
    if (this.#restoring === state) this.#restoring = undefined
    const laterMs = Math.min(retryMs * 2, LONGEST_EPOCH_RETRY_MS)
    setTimeout(() => this.#restore(this.#connection.link, laterMs), retryMs).unref()
  }

  #report(eviction: Eviction): void {
    for (const { listener } of this.#watchers) {
      try {
        outsideRequest(() => listener(eviction))
      } catch (error) {
        this.#services.warn(`a watch listener failed: ${messageOf(error)}`)
      }
    }
  }
}

function socketOf({ socket }: ConnectOptions): string {
  const { SCOPED_SOCKET, XDG_RUNTIME_DIR } = process.env
  const path = socket || SCOPED_SOCKET || join(XDG_RUNTIME_DIR || '/run/scoped', 'scoped.sock')
  // Node would cut a longer path short, and connect to whatever is there.
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) {
    const problem = `the socket path is over ${MAX_SOCKET_PATH_BYTES} bytes: ${path}`
    throw new ScopedError('invalid_argument', problem)
  }
  return path
}

/** A client with its own connection. Resolves even if the daemon is down, and keeps trying it. */
export function connect(options: ConnectOptions = {}): Promise<Client> {
  return DaemonClient.connect(options)
}

/**
 * The one client of this process for a socket, which every copy of the package and every hot
 * reload gets. The first call's options hold. It can be used at once: calls wait for the connection.
 */
export function sharedClient(options: ConnectOptions = {}): Client {
  const socket = socketOf(options)
  if (!sharedClients.has(socket)) sharedClients.set(socket, new DaemonClient(options))
  return sharedClients.get(socket)!
}
