// Where the daemon is when nobody says. The usual place comes first; only where that cannot be
// written does an app get a folder of its own.
import { createHash } from 'node:crypto'
import { accessSync, constants, existsSync, lstatSync, mkdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { sideFolderOf } from './side-folder.js'

const SOCKET_NAME = 'scoped.sock'

function succeeds(task: () => unknown): boolean {
  try {
    task()
    return true
  } catch {
    return false
  }
}

/** The nearest folder with a package.json, so that a command in a subfolder finds the same app. */
function appFolder(): string {
  for (let folder = process.cwd(); folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, 'package.json'))) return folder
  }
  return process.cwd()
}

/** Not under TMPDIR, which may differ between a service and a shell. */
function privateFolder(uid: number): string {
  const app = createHash('sha256').update(appFolder()).digest('hex').slice(0, 16)
  return `/tmp/scoped-${uid}-${app}`
}

/** Anyone can make a folder in /tmp, and one that a stranger made would hand them the app's data. */
function isOwn(folder: string, uid: number): boolean {
  const status = lstatSync(folder, { throwIfNoEntry: false })
  return Boolean(status?.isDirectory() && status.uid === uid && (status.mode & 0o077) === 0)
}

/** `starts` is for a caller that will start a daemon there, and may make the folder. */
export function defaultSocket(starts: boolean): string {
  const { SCOPED_SOCKET, XDG_RUNTIME_DIR } = process.env
  if (SCOPED_SOCKET) return SCOPED_SOCKET
  const folder = XDG_RUNTIME_DIR || '/run/scoped'
  const usual = join(folder, SOCKET_NAME)
  const uid = process.geteuid?.()
  if (uid === undefined || existsSync(usual) || existsSync(sideFolderOf(usual))) return usual
  if (starts) succeeds(() => mkdirSync(folder, 0o755))
  if (succeeds(() => accessSync(folder, constants.W_OK | constants.X_OK))) return usual
  const own = privateFolder(uid)
  if (starts) succeeds(() => mkdirSync(own, 0o700))
  return isOwn(own, uid) ? join(own, SOCKET_NAME) : usual
}
