// Which process makes a record that several lack. A lock is a lease that nothing is written under:
// Next often reads a key and never writes it, and may write one after the lock has ended.
import { subscribe } from 'node:diagnostics_channel'
import type { IncomingMessage } from 'node:http'
import type { Lease } from '../index.js'

/** For a lock that no response waits for, and that Next may have no use for. */
const BACKGROUND_MS = 5000
export const LONGEST_LOCK_MS = 30_000

interface Lock {
  lease: Lease
  timer: NodeJS.Timeout
}

const locks = new Map<string, Lock>()
/** By a request's `headers`, which is all that Next gives a handler of it. */
const endings = new WeakMap<object, (() => void)[]>()

subscribe('http.server.response.finish', (message) => {
  endings.get((message as { request: IncomingMessage }).request.headers)?.forEach((end) => end())
})

export const hasLock = (key: string): boolean => locks.has(key)

/** With `request`, its response waits for the record, so none is coming once that has been sent. */
export function beginLock(key: string, lease: Lease, request?: object): void {
  const end = (how?: { pass: true }) => locks.get(key)?.lease === lease && endLock(key, how)
  endLock(key)
  locks.set(key, {
    lease,
    timer: setTimeout(end, request ? LONGEST_LOCK_MS : BACKGROUND_MS).unref(),
  })
  if (request) endings.set(request, [...(endings.get(request) ?? []), () => end({ pass: true })])
}

export function endLock(key: string, how?: { error?: string; pass?: boolean }): void {
  const lock = locks.get(key)
  if (!lock) return
  locks.delete(key)
  clearTimeout(lock.timer)
  void lock.lease.release(how)
}
