// One connection, from its greeting to its loss. It never reconnects: handles and leases belong to
// the link that made them, so none can reach another connection's scope.
import { createConnection, type Socket } from 'node:net'
import { outsideScope } from '../runtime/context.js'
import { type ErrorCode, handled, messageOf, ScopedError } from '../data/errors.js'
import { type Args, Call, type Reading } from './call.js'
import { FrameReader } from './frames.js'
import { Outbox } from './outbox.js'
import { PendingCalls } from './pending.js'

const PROTOCOL = 1
/** That of the daemon which was released with this package. */
export const REVISION = 2
export const DEFAULT_WAIT_MS = 5000
const TICKS_PER_TIMEOUT = 10
const UNKNOWN_TO_DAEMON = /^there is no method |^\S+ has no argument /

interface Greeting {
  protocol: number
  revision?: number
  epoch: string
  connection?: number
  resets?: number
  limits: { maxMessageBytes: number }
}

export interface LinkEvents {
  greeted(epoch: string): void
  notified(method: string, args: unknown): void
  lost(error: ScopedError): void
}

export class Link {
  /** Why the link ended. */
  loss: ScopedError | undefined
  /** What the daemon knows of the protocol; 0 before its greeting. */
  revision = 0
  /** The daemon's for this connection, and how often it had dropped data without a loader. */
  number: number | undefined
  resets = 0
  private readonly socket: Socket
  private readonly outbox: Outbox
  private readonly pending = new PendingCalls()
  private maxMessageBytes = Infinity
  /** Messages made before the greeting, which brings the size limit. */
  private held: { id: number; message: Buffer }[] | undefined
  private onIdle: (() => void) | undefined

  /** Counts the watchdog's ticks, so time that this process spends blocked is not the daemon's. */
  private clockMs = 0
  private heardAtMs = 0
  private readonly tickMs: number
  private watchdog: NodeJS.Timeout | undefined

  constructor(
    private readonly path: string,
    private readonly timeoutMs: number,
    private readonly events: LinkEvents,
  ) {
    this.tickMs = Math.max(1, timeoutMs / TICKS_PER_TIMEOUT)
    const frames = new FrameReader((message, bytes) => this.receive(message as unknown[], bytes))
    const callback = (count: number) => {
      try {
        this.heardAtMs = this.clockMs
        frames.received(count)
      } catch (error) {
        this.end(`its reply cannot be read (${messageOf(error)})`, error)
      }
      return true
    }
    this.socket = createConnection({ path, onread: { buffer: () => frames.space(), callback } })
    this.socket.on('error', (error) => this.end(messageOf(error), error))
    this.socket.on('end', () => this.end('it closed the connection'))
    this.outbox = new Outbox(this.socket)
    this.call('hello', {}, (greeting: Greeting) => this.greet(greeting)).catch((error) =>
      this.end(messageOf(error)),
    )
    this.held = []
  }

  /** Lets the process exit although the greeting is awaited. */
  unref(): void {
    this.socket.unref()
  }

  call<Result>(method: string, args: Args, reading?: Reading<Result>): Promise<Result> {
    const call = new Call(method, args, reading)
    this.send(call)
    return call.promise
  }

  send(call: Call): void {
    if (this.loss) return call.orphan(this.loss)
    if (this.pending.size === 0) this.wake()
    const id = this.pending.add(call)
    const start = this.outbox.writer.length
    try {
      this.outbox.writer.message(id, call.method, call.args)
    } catch (error) {
      this.take(id)
      return call.fail(new ScopedError('invalid_argument', `${call.method}: ${messageOf(error)}`))
    }
    call.bytes = this.outbox.writer.length - start
    call.deadline = this.clockMs + this.timeoutMs + waitOf(call)
    this.post(id, start)
  }

  notify(method: string, args: Args): void {
    if (this.loss) return
    const start = this.outbox.writer.length
    this.outbox.writer.message(0, method, args)
    this.post(0, start)
  }

  /** Ends the link once the calls in flight have their replies or have missed their deadlines. */
  async close(): Promise<void> {
    if (this.held && this.pending.size === 1) return this.end('the client is closed')
    if (this.pending.size > 0) await new Promise<void>((resolve) => (this.onIdle = resolve))
    this.outbox.flush()
    this.end('the client is closed')
  }

  /** Lets the message at the end of the outbox go, or takes it back. */
  private post(id: number, start: number): void {
    const { writer } = this.outbox
    const size = writer.length - start
    this.outbox.flushSoon()
    if (!this.held && size <= this.maxMessageBytes) return
    writer.length = start
    if (this.held) {
      this.held.push({ id, message: Buffer.from(writer.buffer.subarray(start, start + size)) })
      return
    }
    const call = this.take(id)
    const excess = `${size} bytes is over maxMessageBytes (${this.maxMessageBytes})`
    call?.fail(new ScopedError('too_large', `${call.method}: a message of ${excess}`))
  }

  private greet({ protocol, revision = 1, epoch, limits, ...greeting }: Greeting): void {
    if (protocol !== PROTOCOL) throw new Error(`it speaks protocol ${protocol}, not ${PROTOCOL}`)
    const held = this.held ?? []
    this.held = undefined
    this.revision = revision
    this.number = greeting.connection
    this.resets = greeting.resets ?? 0
    this.maxMessageBytes = limits.maxMessageBytes
    this.events.greeted(epoch)
    for (const { id, message } of held) {
      const start = this.outbox.writer.length
      this.outbox.writer.append(message)
      this.post(id, start)
    }
  }

  private receive(message: unknown[], bytes: number): void {
    if (message[0] === 2) {
      return this.events.notified(message[1] as string, (message[2] as unknown[])[0])
    }
    const id = message[1] as number
    const error = message[2] as { code: ErrorCode; message: string } | null
    if (message[0] !== 1) throw new Error('it is not MessagePack-RPC')
    if (error && (id === 0 || error.code === 'shutting_down')) return this.end(error.message)
    const call = this.take(id)
    if (!call) return
    call.bytes += bytes
    if (error) call.fail(new ScopedError(error.code, this.explain(error.message)))
    else call.succeed(message[3])
  }

  private explain(refusal: string): string {
    const mayBeNewer = this.revision < REVISION && UNKNOWN_TO_DAEMON.test(refusal)
    return mayBeNewer ? `${refusal}; this daemon is older than scoped-ssr: upgrade it` : refusal
  }

  private take(id: number): Call | undefined {
    const call = this.pending.take(id)
    if (call && this.pending.size === 0) {
      this.socket.unref()
      this.onIdle?.()
    }
    return call
  }

  private wake(): void {
    this.socket.ref()
    this.heardAtMs = this.clockMs
    // A timer keeps the context that made it, and with it that request's data.
    this.watchdog ??= outsideScope(() => setInterval(() => this.tick(), this.tickMs).unref())
  }

  private tick(): void {
    this.clockMs += this.tickMs
    if (this.pending.size === 0) {
      clearInterval(this.watchdog)
      this.watchdog = undefined
      return
    }
    let onlyWaiting = true
    for (const call of this.pending.all()) {
      if (call.deadline < this.clockMs) {
        return this.end(`no reply to ${call.method} in ${this.timeoutMs + waitOf(call)} ms`)
      }
      if (call.deadline <= this.clockMs + this.timeoutMs) onlyWaiting = false
    }
    // A frozen daemon looks like a long wait, until it is asked something that needs none.
    if (onlyWaiting && this.clockMs - this.heardAtMs >= this.timeoutMs / 2) {
      handled(this.call('hello', {}))
    }
  }

  private end(reason: string, cause?: unknown): void {
    if (this.loss) return
    const message = `scoped is unavailable at ${this.path}: ${reason}`
    this.loss = new ScopedError('unavailable', message, cause ? { cause } : undefined)
    this.socket.destroy()
    clearInterval(this.watchdog)
    this.held = undefined
    for (const call of this.pending.takeAll()) call.orphan(this.loss)
    this.onIdle?.()
    this.events.lost(this.loss)
  }
}

function waitOf({ method, args }: Call): number {
  if (typeof args.waitMs === 'number' && args.waitMs >= 0) return args.waitMs
  return method === 'acquire' || args.acquire ? DEFAULT_WAIT_MS : 0
}
