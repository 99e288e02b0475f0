// The files in which invalidations wait for a daemon; docs/spool.md has their format. Whoever reads
// the open file renames it first, and a writer that finds its file renamed writes again.
import { randomBytes } from 'node:crypto'
import * as fs from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import type { Args } from '../data/arguments.js'
import { sideFolderOf, trustedOwnerOfSideFolder } from './side-folder.js'

const VERSION = 1
const OPEN_FILE = 'invalidations'
const TAKEN_PREFIX = `${OPEN_FILE}.`
/** Past either, everything goes, so more would add nothing. */
export const MOST_SPOOLED = 100_000
export const MOST_SPOOLED_BYTES = 32 * 1024 * 1024
const MOST_ATTEMPTS = 5

const { O_APPEND, O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants
const fsync = promisify(fs.fsync)

export const spoolLine = (invalidation: Args): string =>
  `${JSON.stringify([VERSION, invalidation])}\n`

/** Undefined for a line that may have meant anything. */
export function readSpoolLine(line: string): Args | undefined {
  try {
    const [version, invalidation] = JSON.parse(line)
    return version === VERSION && invalidation.constructor === Object ? invalidation : undefined
  } catch {
    return undefined
  }
}

export interface Taken {
  /** Undefined if there are too many, or a file cannot be read. */
  lines: string[] | undefined
  /** Removes the files, once the daemon has what was in them. */
  finish(): void
}

export class Spool {
  constructor(private readonly socket: string) {}

  /**
   * The lines outlive this process once it returns, and the machine once the promise resolves. It
   * throws if there is no place for them.
   */
  append(lines: string): Promise<void> {
    this.makeSideFolder()
    let failure: unknown
    for (const folder of this.folders()) {
      try {
        return sync([appendTo(join(folder, OPEN_FILE), lines), fs.openSync(folder, O_RDONLY)])
      } catch (error) {
        failure ??= error
      }
    }
    throw failure
  }

  /** What no daemon has taken: one of the first release does not know the spool. */
  take(): Taken | undefined {
    const files = attempt(() => this.folders().flatMap(takeFiles)) ?? []
    if (files.length === 0) return undefined
    const lines = attempt(() => files.flatMap(linesOf))
    return {
      lines: lines && lines.length <= MOST_SPOOLED ? lines : undefined,
      finish: () => files.forEach((file) => attempt(() => fs.unlinkSync(file))),
    }
  }

  /** The one beside the state file first, if the daemon has linked to it. */
  private folders(): string[] {
    const owner = trustedOwnerOfSideFolder(this.socket)
    const side = sideFolderOf(this.socket)
    const link = fs.lstatSync(join(side, 'spool'), { throwIfNoEntry: false })
    const isDaemons = link?.isSymbolicLink() && (link.uid === owner || link.uid === 0)
    return isDaemons ? [join(side, 'spool'), side] : [side]
  }

  /** Only in a folder of this user's, where the daemon is likely to be this user too. */
  private makeSideFolder(): void {
    const parent = fs.statSync(dirname(this.socket))
    if (parent.uid !== process.geteuid?.() || parent.mode & fs.constants.S_IWOTH) return
    attempt(() => fs.mkdirSync(sideFolderOf(this.socket), 0o700))
  }
}

function attempt<T>(task: () => T): T | undefined {
  try {
    return task()
  } catch {
    return undefined
  }
}

/** Gives the open descriptor. */
function appendTo(path: string, lines: string): number {
  for (let left = MOST_ATTEMPTS; left > 0; left--) {
    const fd = fs.openSync(path, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK, 0o666)
    try {
      const file = fs.fstatSync(fd)
      if (!file.isFile()) throw new Error(`${path} is not a file`)
      // The daemon and other workers may be other users. The folder says who gets in.
      if (file.uid === process.geteuid?.()) fs.fchmodSync(fd, 0o666)
      if (file.size <= MOST_SPOOLED_BYTES) fs.appendFileSync(fd, lines)
      if (fs.lstatSync(path, { throwIfNoEntry: false })?.ino === file.ino) return fd
    } catch (error) {
      fs.closeSync(fd)
      throw error
    }
    fs.closeSync(fd)
  }
  throw new Error(`${path} was taken away ${MOST_ATTEMPTS} times`)
}

async function sync(descriptors: number[]): Promise<void> {
  try {
    for (const fd of descriptors) await fsync(fd)
  } finally {
    for (const fd of descriptors) fs.closeSync(fd)
  }
}

function takeFiles(folder: string): string[] {
  const taken = join(folder, TAKEN_PREFIX + randomBytes(8).toString('hex'))
  attempt(() => fs.renameSync(join(folder, OPEN_FILE), taken))
  const names = attempt(() => fs.readdirSync(folder, { withFileTypes: true })) ?? []
  return names
    .filter((item) => item.isFile() && item.name.startsWith(TAKEN_PREFIX))
    .map(({ name }) => join(folder, name))
}

function linesOf(file: string): string[] {
  let fd
  try {
    fd = fs.openSync(file, O_RDONLY | O_NOFOLLOW | O_NONBLOCK)
  } catch (error) {
    // Another worker has delivered it.
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return []
    throw error
  }
  try {
    if (fs.fstatSync(fd).size > MOST_SPOOLED_BYTES) throw new Error(`${file} is too large`)
    return fs.readFileSync(fd, 'utf8').split('\n').filter(Boolean)
  } finally {
    fs.closeSync(fd)
  }
}
