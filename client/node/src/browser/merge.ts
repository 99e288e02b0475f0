import { toScopeFormat, valueEntries, type Payload } from './payload.js'

/** One entry for each id, in the order first seen: the newest, or of equals the last. */
function newest<Time extends string, Entry extends { id: string } & Record<Time, number>>(
  entries: Entry[],
  time: Time,
): Entry[] {
  const byId = new Map<string, Entry>()
  for (const entry of entries) {
    const held = byId.get(entry.id)
    if (!held || entry[time] >= held[time]) byId.set(entry.id, entry)
  }
  return [...byId.values()]
}

/**
 * Joins payloads by id. The newer entry wins, and on a tie the later argument. Each entry keeps
 * its own time, so the result can be merged again.
 */
export function mergePayloads(parent: Payload, ...children: Payload[]): Payload {
  const payloads = [parent, ...children].map(toScopeFormat)
  const merge = <Entry extends { id: string; generatedAt?: number }>(
    entriesOf: (payload: Payload) => readonly Entry[],
  ) =>
    newest(
      payloads.flatMap((payload) =>
        entriesOf(payload).map((entry) => ({
          ...entry,
          generatedAt: entry.generatedAt ?? payload.generatedAt,
        })),
      ),
      'generatedAt',
    )

  const merged: Payload = {
    version: 1,
    generatedAt: Math.max(...payloads.map((payload) => payload.generatedAt)),
    collections: merge((payload) => payload.collections),
    liveQueries: newest(
      payloads.flatMap((payload) => payload.liveQueries),
      'updatedAt',
    ),
  }
  const values = merge(valueEntries)
  if (values.length) {
    merged.values = Object.fromEntries(values.map(({ id, data }) => [id, data]))
    merged.valuesGeneratedAt = Object.fromEntries(values.map((v) => [v.id, v.generatedAt]))
  }
  const resources = merge((payload) => payload.resources ?? [])
  if (resources.length) merged.resources = resources
  return merged
}
