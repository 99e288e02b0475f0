// In place of a database. `serial` tells one load from another, so a cached page repeats it.
import { setTimeout as sleep } from 'node:timers/promises'

const TEAS = Array.from({ length: 48 }, (_, id) => ({ id, name: `Tea ${id}`, price: 4 + (id % 9) }))

export async function listTeas() {
  if (process.env.SLOW_MS) await sleep(Number(process.env.SLOW_MS))
  return { teas: TEAS, serial: crypto.randomUUID() }
}

export async function findTea(id) {
  const { teas, serial } = await listTeas()
  return { tea: teas[id], serial }
}
