import type { Socket } from 'node:net'
import { withoutRequest } from '../runtime/context.js'
import { Writer } from './encode.js'

const USUAL_BYTES = 64 * 1024
/** Long enough for most renders to reach their first flush, and far within the daemon's patience. */
const TICK_MS = 15

/** Gathers messages into one write: those of a turn of the event loop, and those that nobody waits for. */
export class Outbox {
  readonly writer = new Writer(USUAL_BYTES)
  private isDue = false
  private timer: NodeJS.Timeout | undefined
  /** Whether what is waiting was there at the timer's last tick. */
  private isOld = false

  constructor(private readonly socket: Socket) {}

  readonly flushSoon = (): void => {
    if (this.isDue || this.writer.length === 0) return
    this.isDue = true
    setImmediate(this.flush)
  }

  flushLater(): void {
    if (this.writer.length > USUAL_BYTES / 2) return this.flushSoon()
    // A timer keeps the context that made it, and with it that request's data.
    this.timer ??= withoutRequest(() => setInterval(this.tick, TICK_MS).unref())
  }

  readonly flush = (): void => {
    const { socket, writer } = this
    this.isDue = this.isOld = false
    if (writer.length === 0) return
    if (!socket.destroyed) socket.write(writer.buffer.subarray(0, writer.length))
    writer.clear(socket.writableLength > 0)
  }

  private readonly tick = (): void => {
    if (this.isOld) this.flush()
    else if (this.writer.length > 0) this.isOld = true
    else {
      clearInterval(this.timer)
      this.timer = undefined
    }
  }
}
