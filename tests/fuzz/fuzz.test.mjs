import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { projectRoot } from '../support/daemon.mjs'

for (const target of ['frame', 'json', 'query', 'dispatch', 'state']) {
  test(`the ${target} target survives three seconds of fuzzing`, async () => {
    const { stdout } = await promisify(execFile)(join(projectRoot, 'scripts/fuzz'), ['3', target], {
      env: { ...process.env, FUZZ_SEED: '1' },
    })
    assert.match(stdout, /: [1-9]\d+ executions/)
  })
}
