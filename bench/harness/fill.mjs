const BATCH = 2000

/** Sends `count` writes as notifications, and checks that each of them was accepted. */
export async function fill(wire, count, method, argumentsFor) {
  for (let i = 0; i < count; i++) {
    wire.notify(method, argumentsFor(i))
    if (i % BATCH === 0) await wire.call('hello')
  }
  const { failedNotifications } = await wire.call('stats')
  if (failedNotifications) throw new Error(`${failedNotifications} calls of ${method} failed`)
}
