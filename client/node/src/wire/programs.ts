// The static `scoped` and `scopectl` that the npm package carries for one platform.
import { accessSync, constants, statSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { resolveInApp } from '../runtime/installed.js'

const PLATFORM = `${process.platform}-${process.arch}`

export const noProgram = (name: string): string =>
  `scoped-ssr has no ${name} for ${PLATFORM}. On Linux, build it from source; anywhere else, use ` +
  'embedded mode, which needs no daemon: connect({embedded: true}) or SCOPED_EMBEDDED=1'

export function canRun(path: string): boolean {
  try {
    accessSync(path, constants.X_OK)
    return statSync(path).isFile()
  } catch {
    return false
  }
}

export function packagedProgram(
  name: string,
  manifest = resolveInApp('scoped-ssr/package.json'),
): string | undefined {
  const path = manifest && join(dirname(manifest), 'client/node/programs', PLATFORM, name)
  return path && canRun(path) ? path : undefined
}

/** What npm puts on the PATH only leads back to the package's own. */
export function programOnPath(name: string): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter)
  return folders
    .filter((folder) => folder && !folder.endsWith('node_modules/.bin'))
    .map((folder) => join(folder, name))
    .find(canRun)
}
