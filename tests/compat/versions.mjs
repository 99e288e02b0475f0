// The released version and this one, behind the same fields.
import { test } from 'node:test'
import { daemonPath, projectRoot, scopectlPath, startDaemon } from '../support/daemon.mjs'
import { releasedBuild } from '../support/released.mjs'

export const current = {
  daemonPath,
  scopectlPath,
  packageRoot: projectRoot,
  load: (specifier) => import(specifier),
}

/** A test that also gets the released version, and is skipped where that cannot be built. */
export function testWithReleased(title, body) {
  test(title, async (t) => {
    const released = await releasedBuild(t)
    if (released) await body(t, released)
  })
}

export const daemonOf = (t, version, flags) =>
  startDaemon(t, flags, { program: version.daemonPath })

export async function clientOf(t, version, { socket }) {
  const { connect } = await version.load('scoped-ssr')
  const client = await connect({ socket, timeoutMs: 60_000, onWarning() {} })
  t.after(() => client.close())
  return client
}

/** The items of `earlier` that `later` lacks. */
export function missingFrom(later, earlier) {
  const kept = new Set(later)
  return [...earlier].filter((item) => !kept.has(item))
}
