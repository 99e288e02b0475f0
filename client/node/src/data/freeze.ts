// What V8 takes for parsed JSON, a little on the high side.
const OBJECT_BYTES = 48
const MEMBER_BYTES = 16
const SCALAR_BYTES = 24
/** An object with more members is a dictionary, which shares its keys with no other. */
const MOST_SHAPED_MEMBERS = 32

/** Freezes JSON data at every depth, and gives about how many bytes of the heap it takes. */
export function freezeDeeply(value: unknown): number {
  if (typeof value === 'string') return SCALAR_BYTES + 2 * value.length
  if (typeof value !== 'object' || value === null) return Number.isInteger(value) ? 0 : SCALAR_BYTES
  let bytes = OBJECT_BYTES
  if (Array.isArray(value)) {
    for (const item of value) bytes += MEMBER_BYTES + freezeDeeply(item)
  } else {
    let count = 0
    for (const key in value) {
      bytes += MEMBER_BYTES + freezeDeeply((value as Record<string, unknown>)[key])
      if (++count > MOST_SHAPED_MEMBERS) bytes += 2 * MEMBER_BYTES + freezeDeeply(key)
    }
  }
  Object.freeze(value)
  return bytes
}
