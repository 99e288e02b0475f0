// What `npx scoped` and `npx scopectl` run: the package's own program, on the app's socket.
import { spawn } from 'node:child_process'
import { realpathSync } from 'node:fs'
import { join } from 'node:path'
import { defaultSocket } from '../wire/default-socket.js'
import { noProgram, packagedProgram, programOnPath } from '../wire/programs.js'

const SIGNALS = ['SIGHUP', 'SIGINT', 'SIGTERM'] as const
/** From dist/cjs/bin/NAME.js. */
const TO_MANIFEST = '../../../../../../package.json'

export function run(name: 'scoped' | 'scopectl'): void {
  const [, script, ...args] = process.argv
  const program =
    packagedProgram(name, join(realpathSync(script!), TO_MANIFEST)) ?? programOnPath(name)
  if (!program) {
    console.error(noProgram(name))
    process.exit(127)
  }
  // The variable would win over the socket that a config file names.
  const isTold = args.some((arg) => /^--(config|socket|help|version|check)(=|$)/.test(arg))
  const env = isTold
    ? process.env
    : { ...process.env, SCOPED_SOCKET: defaultSocket(name === 'scoped') }
  const child = spawn(program, args, { stdio: 'inherit', env })
  for (const signal of SIGNALS) process.on(signal, () => child.kill(signal))
  child.on('exit', (code, signal) => {
    if (!signal) process.exit(code)
    process.removeAllListeners(signal)
    process.kill(process.pid, signal)
    process.exit(1)
  })
}
