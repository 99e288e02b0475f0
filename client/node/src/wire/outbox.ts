import type { Socket } from 'node:net'
import { Writer } from './encode.js'

const USUAL_BYTES = 64 * 1024
const settled = Promise.resolve()

/** Gathers the messages of one tick into one write. */
export class Outbox {
  readonly writer = new Writer(USUAL_BYTES)
  private scheduled = false

  constructor(private readonly socket: Socket) {}

  flushSoon(): void {
    if (this.scheduled) return
    this.scheduled = true
    void settled.then(this.afterMicrotasks)
  }

  /** A tick queued from a microtask runs once all microtasks have, so awaits do not split a write. */
  private readonly afterMicrotasks = () => process.nextTick(this.flush)

  readonly flush = (): void => {
    const { socket, writer } = this
    this.scheduled = false
    if (writer.length > 0 && !socket.destroyed) {
      socket.write(writer.buffer.subarray(0, writer.length))
    }
    writer.clear(socket.writableLength > 0)
  }
}
