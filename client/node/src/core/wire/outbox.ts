import type { Socket } from 'node:net'

const USUAL_BYTES = 64 * 1024
const settled = Promise.resolve()

/** Gathers the messages of one tick into one write. */
export class Outbox {
  private buffer = Buffer.allocUnsafeSlow(USUAL_BYTES)
  private length = 0
  private scheduled = false

  constructor(private readonly socket: Socket) {}

  add(message: Uint8Array): void {
    const length = this.length + message.length
    if (length > this.buffer.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(length + USUAL_BYTES, this.buffer.length * 2))
      this.buffer.copy(larger, 0, 0, this.length)
      this.buffer = larger
    }
    this.buffer.set(message, this.length)
    this.length = length
    if (this.scheduled) return
    this.scheduled = true
    void settled.then(this.afterMicrotasks)
  }

  /** A tick queued from a microtask runs once all microtasks have, so awaits do not split a write. */
  private readonly afterMicrotasks = () => process.nextTick(this.flush)

  readonly flush = (): void => {
    this.scheduled = false
    if (this.length === 0) return
    if (!this.socket.destroyed) this.socket.write(this.buffer.subarray(0, this.length))
    this.length = 0
    const stillInUse = this.socket.writableLength > 0
    if (stillInUse || this.buffer.length > USUAL_BYTES) {
      this.buffer = Buffer.allocUnsafeSlow(USUAL_BYTES)
    }
  }
}
