import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { test } from 'node:test'
import { projectRoot } from '../support/daemon.mjs'

test('the types infer rows and parameters, and enforce a required scope', () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --types node'
  const args = [...flags.split(' '), '--jsx', 'react-jsx', 'tests/react/fixtures/types.tsx']
  const { status, stdout } = spawnSync(
    process.execPath,
    ['node_modules/typescript/bin/tsc', ...args],
    {
      cwd: projectRoot,
      encoding: 'utf8',
    },
  )
  assert.equal(status, 0, stdout)
})
