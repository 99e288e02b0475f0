import { callChannel, failureChannel } from '../runtime/diagnostics.js'

export type Args = Record<string, unknown>
/** Turns the wire's result into the caller's. */
export type Reading<Result> = (reply: never) => Result

/** One call, from its arguments to its promise. The daemon or the local backend ends it, once. */
export class Call<Result = unknown> {
  readonly promise: Promise<Result>
  /** On the clock of the link that carries it. */
  deadline = 0
  sequence = 0
  /** The size of the request and of its reply, on the wire. */
  bytes = 0
  local = false
  private resolve!: (result: unknown) => void
  private reject!: (error: unknown) => void
  private readonly startedAt =
    callChannel.hasSubscribers || failureChannel.hasSubscribers ? performance.now() : 0

  constructor(
    readonly method: string,
    readonly args: Args,
    private readonly reading?: Reading<Result>,
  ) {
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve as typeof this.resolve
      this.reject = reject
    })
  }

  succeed(reply: unknown): void {
    try {
      this.resolve(this.reading ? this.reading(reply as never) : reply)
    } catch (error) {
      return this.fail(error)
    }
    if (this.startedAt) callChannel.publish(this.report())
  }

  fail(error: unknown): void {
    this.reject(error)
    if (!this.startedAt) return
    const report = { ...this.report(), error }
    callChannel.publish(report)
    failureChannel.publish(report)
  }

  /** The connection ended before the reply came. */
  orphan(error: Error): void {
    this.fail(error)
  }

  private report() {
    const durationMs = performance.now() - this.startedAt
    return { method: this.method, durationMs, local: this.local }
  }
}
