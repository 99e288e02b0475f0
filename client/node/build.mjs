// Compiles the package twice, to dist/esm and dist/cjs.
import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

const here = (path) => fileURLToPath(new URL(path, import.meta.url))
const tsc = here('../../node_modules/typescript/bin/tsc')

// When another project depends on this folder, npm runs `prepare` without installing our tools.
if (!existsSync(tsc)) {
  const outerSettings = /^npm_config_(install_links|local_prefix|prefix|omit|global|dry_run)$/i
  const env = Object.entries(process.env).filter(([name]) => !outerSettings.test(name))
  execFileSync('npm', ['ci', '--ignore-scripts', '--include=dev'], {
    cwd: here('../..'),
    env: Object.fromEntries(env),
    stdio: ['ignore', process.stderr, process.stderr],
  })
}

rmSync(here('dist'), { recursive: true, force: true })
for (const config of ['tsconfig.json', 'tsconfig.cjs.json']) {
  execFileSync(process.execPath, [tsc, '-p', here(config)], { stdio: 'inherit' })
}

// devalue is an ES module only, which `require` cannot load before Node 20.19.
const { buildSync } = await import('esbuild')
const licence = readFileSync(here('../../node_modules/devalue/LICENSE'), 'utf8')
for (const format of ['esm', 'cjs']) {
  buildSync({
    entryPoints: [here('src/data/devalue.ts')],
    outfile: here(`dist/${format}/data/devalue.js`),
    banner: { js: `/*! Contains devalue.\n\n${licence}*/` },
    absWorkingDir: here('../..'),
    bundle: true,
    format,
  })
}
writeFileSync(here('dist/cjs/package.json'), '{ "type": "commonjs", "sideEffects": false }\n')
// That manifest hides the package's `imports`, and tools refuse a copy of them in it.
for (const name of ['cache-handler', 'cache-handlers']) {
  for (const extension of ['js', 'd.ts']) {
    const path = here(`dist/cjs/next/${name}.${extension}`)
    writeFileSync(path, readFileSync(path, 'utf8').replace('#next/', './'))
  }
}
