// The released version, for tests that run it beside this one. scripts/build-released makes it.
import { execFile } from 'node:child_process'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { projectRoot } from './daemon.mjs'

const NO_HISTORY = 77
const packageRoot = join(projectRoot, 'build-released')
let building

/**
 * Builds it on first use. Where there is no history, skips `t` and gives undefined:
 *
 *     const released = await releasedBuild(t)
 *     if (!released) return
 *     const daemon = await startDaemon(t, [], { program: released.daemonPath })
 *     const { connect } = await released.load('scoped-ssr')
 */
export async function releasedBuild(t) {
  try {
    await (building ??= promisify(execFile)(join(projectRoot, 'scripts/build-released')))
  } catch (error) {
    if (error.code === NO_HISTORY) return void t.skip(error.stderr.trim())
    throw new Error(`the released version did not build:\n${error.stdout}${error.stderr}`, {
      cause: error,
    })
  }
  return {
    daemonPath: join(packageRoot, 'build/daemon/scoped'),
    scopectlPath: join(packageRoot, 'build/client/scopectl'),
    packageRoot,
    load,
  }
}

/** Imports one of its entry points, such as 'scoped-ssr/getters'. */
function load(specifier) {
  const commonJs = createRequire(join(packageRoot, 'package.json')).resolve(specifier)
  return import(pathToFileURL(commonJs.replace('/dist/cjs/', '/dist/esm/')))
}
