// Builds the Debian and npm packages from a copy of the sources, installs them under temporary
// folders and runs the main job from there. The machine itself is not changed.
import assert from 'node:assert/strict'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { before, test } from 'node:test'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { projectRoot, startDaemon, temporaryFolder } from '../support/daemon.mjs'
import { output } from './programs.mjs'

const work = temporaryFolder()
const source = join(work, 'scoped')
const root = join(work, 'root')
const tool = (name) => join(projectRoot, 'node_modules/.bin', name)
const built = (suffix) =>
  fs
    .readdirSync(work)
    .filter((name) => name.endsWith(suffix))
    .map((name) => join(work, name))
const startInstalledDaemon = (t) => startDaemon(t, [], { program: join(root, 'usr/bin/scoped') })

/** A repository of the working tree, so that uncommitted changes are tested too. */
async function copySources() {
  const listing = ['ls-files', '-z', '--cached', '--others', '--exclude-standard']
  for (const file of (await output('git', listing, { cwd: projectRoot })).split('\0')) {
    const from = join(projectRoot, file)
    if (file && fs.existsSync(from)) fs.cpSync(from, join(source, file), { verbatimSymlinks: true })
  }
  const env = { GIT_CONFIG_GLOBAL: '/dev/null' }
  const git = (...args) => output('git', args, { cwd: source, env })
  await git('init', '--quiet')
  await git('add', '--all')
  await git('-c', 'user.name=test', '-c', 'user.email=test@localhost', 'commit', '-m', 'Sources')
}

before(async () => {
  await copySources()
  // The Check suites have run already.
  const env = { DEB_BUILD_OPTIONS: 'nocheck noautodbgsym', DEB_BUILD_PROFILES: 'nocheck' }
  await output('nice', ['dpkg-buildpackage', '--build=binary', '--no-sign'], { cwd: source, env })
  for (const deb of built('.deb')) await output('dpkg-deb', ['--extract', deb, root])
})

test('lintian finds no error', async () => {
  assert.equal(built('.deb').length, 3)
  await output('nice', ['lintian', '--fail-on', 'error', ...built('.changes')])
})

test('the one package an operator installs has the programs, units and manuals', async () => {
  const deb = built('.deb').find((path) => path.includes('/scoped_'))
  const contents = await output('dpkg-deb', ['--contents', deb])
  for (const path of [
    '/usr/bin/scoped',
    '/usr/bin/scopectl',
    '/lib/systemd/system/scoped.service',
    '/lib/systemd/system/scoped@.socket',
    '/usr/lib/systemd/user/scoped.service',
    '/usr/share/bash-completion/completions/scopectl',
    '/usr/share/doc/scoped/examples/scoped.json',
    '/usr/share/man/man1/scopectl.1.gz',
    '/usr/share/man/man8/scoped.8.gz',
    '/usr/share/scoped/redis.conf',
  ]) {
    assert.ok(contents.includes(`${path}\n`), path)
  }
  const unit = await output('find', [root, '-path', '*/system/scoped.service'])
  const start = 'ExecStart=/usr/bin/scoped --config /etc/scoped/scoped.json\n'
  assert.ok(fs.readFileSync(unit.trim(), 'utf8').includes(start))
  const postinst = await output('dpkg-deb', ['--info', deb, 'postinst'])
  assert.match(postinst, /systemd-sysusers [^]*systemd-tmpfiles [^]*deb-systemd-invoke start/)
  assert.match(postinst, /try-restart scoped\.service/)
  assert.doesNotMatch(postinst, /(restart|_dh_action) .*\.socket/, 'upgrades keep the socket')
})

test('the installed scopectl runs the main job', async (t) => {
  const env = { SCOPED_SOCKET: (await startInstalledDaemon(t)).socket }
  const scopectl = (...args) => output(join(root, 'usr/bin/scopectl'), args, { env, cwd: work })
  fs.writeFileSync(join(work, 'rows.json'), '[{"id": 1, "price": 19.99}]')
  await scopectl('put', 'root', 'catalog', 'rows.json', '--key', 'id')
  const scope = (await scopectl('fork')).trim()
  await scopectl('include', scope, 'catalog')
  const { collections } = JSON.parse(await scopectl('serialize', scope))
  assert.deepEqual(collections, [{ id: 'catalog', rows: [{ id: 1, price: 19.99 }] }])
})

const TYPED = `import { connect } from 'scoped-ssr'
export async function render(): Promise<Buffer> {
  // @ts-expect-error: with types that did not resolve, this would be accepted.
  const scoped = await connect({ socket: 1 })
  return scoped.withScope(async (scope) => scope.serialize())
}
`
const APP = {
  'package.json': '{ "private": true }',
  'main.mjs': `import { connect } from 'scoped-ssr'; import job from './job.cjs'; job(connect)`,
  'main.cjs': `require('./job.cjs')(require('scoped-ssr').connect)`,
  'typed.mts': TYPED,
  'typed.cts': TYPED,
}

async function assertInstalls(t, specifier) {
  const cwd = temporaryFolder()
  fs.cpSync(fileURLToPath(new URL('consumer', import.meta.url)), cwd, { recursive: true })
  for (const [name, text] of Object.entries(APP)) fs.writeFileSync(join(cwd, name), text)
  const quickly = ['--prefer-offline', '--no-audit', '--no-fund']
  await output('nice', ['npm', 'install', ...quickly, specifier], { cwd })

  for (const main of ['main.mjs', 'main.cjs']) {
    const env = { SCOPED_SOCKET: (await startInstalledDaemon(t)).socket }
    const payloads = await output(process.execPath, [main], { cwd, env })
    assert.doesNotMatch(payloads, /token|</)
    assert.deepEqual(
      payloads.split('\n', 2).map((payload) => JSON.parse(payload).collections),
      ['ann', 'bob'].map((owner) => [
        { id: 'cart', rows: [{ owner }] },
        { id: 'catalog', rows: [{ id: 1, name: 'Tea </script>' }] },
      ]),
    )
  }

  const types = ['--typeRoots', join(projectRoot, 'node_modules/@types'), '--types', 'node']
  const strictly = ['--noEmit', '--strict', '--module', 'node16', '--target', 'es2022']
  await output(tool('tsc'), [...strictly, ...types, 'typed.mts', 'typed.cts'], { cwd })
}

test('the packed npm package passes publint, installs and runs', async (t) => {
  fs.symlinkSync(join(projectRoot, 'node_modules'), join(source, 'node_modules'))
  await output('nice', ['npm', 'pack', '--pack-destination', work], { cwd: source })
  const [tarball] = built('.tgz')
  await output(tool('publint'), ['run', '--strict', tarball])
  await assertInstalls(t, tarball)
})

test('the npm package installs from a git URL and runs', (t) =>
  assertInstalls(t, `git+${pathToFileURL(source)}`))
