// A MessagePack-RPC client on the stock library. It shares no code with the project's clients, so
// what passes through it works from any language.
import { decodeMultiStream, encode } from '@msgpack/msgpack'
import { once } from 'node:events'
import { createConnection } from 'node:net'

/** Text as `bin`, which the daemon reads as JSON text. */
export const bin = (source) => Buffer.from(source)
/** A value as `bin` JSON text. */
export const json = (value) => bin(JSON.stringify(value))
/** The text in a `bin` reply. */
export const text = (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString()
/** The value in a `bin` reply; undefined for nil. */
export const parse = (bytes) => (bytes == null ? undefined : JSON.parse(text(bytes)))

const pack = (message) => encode(message, { ignoreUndefined: true, maxDepth: 1000 })
export const request = (id, method, args) => pack([0, id, method, args ? [args] : []])
export const notification = (method, args) => pack([2, method, args ? [args] : []])

const failure = (code, message) => Object.assign(new Error(message), { code })

/**
 * With a test context `t` the connection is closed after that test; with null, call `close()`.
 * A refused call rejects with the wire's `code`, and one that is never answered with "closed".
 */
export async function connectWire(t, path) {
  const socket = createConnection(path)
  await once(socket, 'connect')
  const pending = new Map()
  let lastId = 0
  let open = true

  function receive(message) {
    if (message[0] === 2) return wire.events.push({ method: message[1], ...message[2][0] })
    const [, id, error, result] = message
    const call = pending.get(id)
    if (!call) return wire.strays.push({ id, error, result })
    pending.delete(id)
    if (error) call.reject(failure(error.code, error.message))
    else call.resolve(result)
  }

  async function read() {
    try {
      for await (const message of decodeMultiStream(socket)) receive(message)
    } catch (error) {
      if (!['ECONNRESET', 'EPIPE', 'ERR_STREAM_PREMATURE_CLOSE'].includes(error.code)) throw error
    } finally {
      open = false
      for (const call of pending.values()) call.reject(failure('closed', 'the connection closed'))
    }
  }

  const wire = {
    /** Notifications from the daemon so far, as {method, ...arguments}. */
    events: [],
    /** Replies to what went out through `send`, as {id, error, result}. */
    strays: [],
    /** Settles when the connection has ended, after its last reply was read. */
    closed: read(),
    call: (method, args) => wire.callWith((id) => request(id, method, args)),
    /** A call whose bytes come from `build(msgid)`, for what the library will not encode. */
    callWith(build) {
      if (!open) return Promise.reject(failure('closed', 'the connection closed'))
      const id = ++lastId
      socket.write(build(id))
      return new Promise((resolve, reject) => pending.set(id, { resolve, reject }))
    },
    notify: (method, args) => void socket.write(notification(method, args)),
    send: (bytes) => new Promise((sent) => socket.write(bytes, sent)),
    close() {
      socket.destroy()
      return wire.closed
    },
  }
  t?.after(() => wire.close())
  return wire
}
