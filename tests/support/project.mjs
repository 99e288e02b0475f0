import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { projectRoot, temporaryFolder } from './daemon.mjs'

/** A temporary app made of `files`, with scoped-ssr and `packages` installed. */
export function createProject(files, packages = []) {
  const root = temporaryFolder()
  mkdirSync(join(root, 'node_modules'))
  symlinkSync(projectRoot, join(root, 'node_modules/scoped-ssr'))
  for (const name of packages) {
    symlinkSync(join(projectRoot, 'node_modules', name), join(root, 'node_modules', name))
  }
  for (const [name, text] of Object.entries({ 'package.json': '{"type":"module"}', ...files })) {
    mkdirSync(dirname(join(root, name)), { recursive: true })
    writeFileSync(join(root, name), text)
  }
  return root
}
