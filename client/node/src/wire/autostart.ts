import { spawn } from 'node:child_process'
import type { ConnectOptions } from '../types/client.js'
import type { Warn } from '../runtime/warnings.js'

const PATIENCE_MS = 5000

/**
 * Starts the daemon when nothing listens. Workers that race each start one: the daemon's lock file
 * lets one live, and the rest exit, so an early exit is no reason to stop trying the socket.
 */
export class Autostart {
  private readonly program: string
  private readonly args: string[]
  private startedAt = -Infinity
  private spawnFailed = false
  private hoping = false

  constructor(
    option: NonNullable<ConnectOptions['autostart']>,
    socket: string,
    private readonly warn: Warn,
  ) {
    const { program = 'scoped', args = [] } = typeof option === 'object' ? option : {}
    this.program = program
    this.args = [...args, '--socket', socket]
  }

  /** Takes note of a failed connection, and tells whether a daemon should be there shortly. */
  expectsDaemon(failure: Error): boolean {
    const code = (failure.cause as NodeJS.ErrnoException | undefined)?.code
    if (this.spawnFailed || (code !== 'ENOENT' && code !== 'ECONNREFUSED')) return false
    if (performance.now() - this.startedAt < PATIENCE_MS) return true
    if (this.hoping) {
      this.spawnFailed = true
      const command = [this.program, ...this.args].join(' ')
      this.warn(`autostart: the daemon did not come up; to see why, run: ${command}`)
      return false
    }
    this.start()
    return true
  }

  connected(): void {
    this.hoping = false
    this.spawnFailed = false
  }

  private start(): void {
    this.startedAt = performance.now()
    this.hoping = true
    const child = spawn(this.program, this.args, { detached: true, stdio: 'ignore' })
    child.unref()
    child.on('error', (error) => {
      this.spawnFailed = true
      this.warn(`autostart: cannot run ${this.program} (${error.message}); is it installed?`)
    })
  }
}
