import type { Socket } from 'node:net'
import { outsideRequest } from '../runtime/context.js'
import { Writer } from './encode.js'

const USUAL_BYTES = 64 * 1024
/** Long enough for most renders to reach their first flush, and far within the daemon's patience. */
const LATER_MS = 4
const settled = Promise.resolve()

/** Gathers messages into one write: those of a tick, and those that nobody waits for. */
export class Outbox {
  readonly writer = new Writer(USUAL_BYTES)
  private scheduled = false
  private timer: NodeJS.Timeout | undefined
  private timerIsSet = false

  constructor(private readonly socket: Socket) {}

  readonly flushSoon = (): void => {
    if (this.scheduled || this.writer.length === 0) return
    this.scheduled = true
    void settled.then(this.afterMicrotasks)
  }

  flushLater(): void {
    if (this.writer.length > USUAL_BYTES / 2) return this.flushSoon()
    if (this.timerIsSet) return
    this.timerIsSet = true
    // A timer keeps the context that made it, and with it that request's data.
    outsideRequest(() => {
      this.timer = this.timer?.refresh() ?? setTimeout(this.onTimer, LATER_MS).unref()
    })
  }

  /** A tick queued from a microtask runs once all microtasks have, so awaits do not split a write. */
  private readonly afterMicrotasks = () => process.nextTick(this.flush)

  /** It is not cleared by a flush, which would cost more than its firing for nothing. */
  private readonly onTimer = () => {
    this.timerIsSet = false
    this.flush()
  }

  readonly flush = (): void => {
    const { socket, writer } = this
    this.scheduled = false
    if (writer.length === 0) return
    if (!socket.destroyed) socket.write(writer.buffer.subarray(0, writer.length))
    writer.clear(socket.writableLength > 0)
  }
}
