// nginx and Varnish as caches in front of a server. Each gives nothing if it is not installed.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, existsSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { temporaryFolder, until } from '../../tests/support/daemon.mjs'
import { freePort } from '../../tests/support/example.mjs'

async function startProxy(session, name, argumentsFor) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin']
  const program = folders.map((folder) => join(folder, name)).find((path) => existsSync(path))
  if (!program) return undefined
  const [folder, address] = [temporaryFolder(), `127.0.0.1:${await freePort()}`]
  // Under root, their workers run as another user.
  chmodSync(folder, 0o755)
  const child = spawn(program, argumentsFor(folder, address), { stdio: 'ignore' })
  const exited = once(child, 'exit')
  const stop = () => child.kill()
  process.once('exit', stop)
  session.after(() => (stop(), exited))
  const url = `http://${address}`
  await until(
    () =>
      fetch(url).then(
        (response) => response.arrayBuffer(),
        () => false,
      ),
    `${name} to listen`,
  )
  return { url }
}

export const startNginx = (session, upstream) =>
  startProxy(session, 'nginx', (folder, address) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    writeFileSync(
      join(folder, 'nginx.conf'),
      `daemon off; worker_processes 1; pid nginx.pid; events {}
      http {
        access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000;
        ${temporary.map((name) => `${name}_temp_path ${name};`).join(' ')}
        proxy_cache_path cache keys_zone=pages:1m;
        server { listen ${address}; location / { proxy_cache pages; proxy_pass ${upstream}; } }
      }`,
    )
    return ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']
  })

export const startVarnish = (session, upstream) =>
  startProxy(session, 'varnishd', (folder, address) => [
    ...['-F', '-n', join(folder, 'work'), '-a', address, '-T', 'none'],
    ...['-b', new URL(upstream).host, '-s', 'malloc,64m'],
  ])
