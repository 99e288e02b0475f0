import type { Writable } from 'node:stream'
import { constants } from 'node:zlib'

/** Copying fewer bytes than this costs less than a write of their own. */
const SMALL_PART_BYTES = 16 * 1024

/** The same bytes, with each run of small parts as one. */
function gathered(parts: Uint8Array[]): Uint8Array[] {
  const runs: Uint8Array[][] = [[]]
  for (const part of parts) {
    if (part.length >= SMALL_PART_BYTES) runs.push([part], [])
    else if (part.length > 0) runs.at(-1)!.push(part)
  }
  return runs
    .filter((run) => run.length > 0)
    .map((run) => (run.length > 1 ? Buffer.concat(run) : run[0]!))
}

/**
 * A response sends the writes of one tick, and its end, in one system call by itself. It must not
 * be corked for that: Node 22 then puts the end of a chunked body ahead of its last chunks.
 * Gives false if the writer should wait for `drain`.
 */
export function writeParts(response: Writable, parts: Uint8Array[], isLast = false): boolean {
  let hasRoom = true
  for (const part of gathered(parts)) hasRoom = response.write(part) && hasRoom
  if (isLast) response.end()
  // A compressor has this, as does a response behind one, and holds output back until it is called.
  else (response as { flush?: (kind: number) => void }).flush?.(constants.Z_SYNC_FLUSH)
  return hasRoom
}
