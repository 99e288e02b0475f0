// A real PostgreSQL on a temporary socket. POSTGRES_BIN names the folder of its programs.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import { temporaryFolder, until } from './daemon.mjs'

const DEBIAN_FOLDER = '/usr/lib/postgresql'

function program(name) {
  const newest = () => Math.max(...readdirSync(DEBIAN_FOLDER).map(Number))
  return join(process.env.POSTGRES_BIN ?? join(DEBIAN_FOLDER, String(newest()), 'bin'), name)
}

/** It refuses to run as root. */
function account() {
  if (process.getuid() !== 0) return {}
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']))
  return { uid: id('-u'), gid: id('-g') }
}

/** Gives a pool, which ends with the test, as the server does. */
export async function startPostgres(t) {
  const folder = temporaryFolder()
  const as = { ...account(), cwd: folder, stdio: 'ignore' }
  if (as.uid) chownSync(folder, as.uid, as.gid)
  const data = join(folder, 'data')
  execFileSync(program('initdb'), ['-D', data, '-U', 'test', '-A', 'trust', '--no-sync'], as)
  const settings = ['-D', data, '-k', folder, '-c', 'listen_addresses=', '-c', 'fsync=off']
  const server = spawn(program('postgres'), settings, as)
  const exited = once(server, 'exit')
  process.on('exit', () => server.kill('SIGQUIT'))
  const options = { host: folder, user: 'test', database: 'postgres' }
  const pool = new pg.Pool(options)
  t.after(async () => {
    await pool.end()
    server.kill('SIGTERM')
    await exited
  })
  await until(() => pool.query('select 1').catch(() => false), 'PostgreSQL to answer')
  return pool
}
