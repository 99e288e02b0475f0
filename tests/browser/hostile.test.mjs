import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { build } from 'esbuild'
import { connect } from 'scoped-ssr'
import { launchChromium } from '../support/chromium.mjs'
import { projectRoot, startDaemon } from '../support/daemon.mjs'
import { visit } from '../support/example-checks.mjs'
import { HOSTILE_TEXTS } from '../support/payloads.mjs'
import { serve } from '../support/serve.mjs'

const CSP = "default-src 'none'; script-src 'self'; require-trusted-types-for 'script'"
const SCRIPT_ID = 'state "><b>&amp;'
const rowOf = (text) => ({ id: text, [text]: { [text]: text }, half: '\ud83d' })

const browser = await launchChromium()
after(() => browser.close())
const { outputFiles } = await build({
  stdin: { contents: "export * from 'scoped-ssr/browser'", resolveDir: projectRoot },
  bundle: true,
  globalName: 'scoped',
  write: false,
})

function fill(scope) {
  for (const text of HOSTILE_TEXTS) {
    scope.put(text, [rowOf(text)], { key: 'id', meta: rowOf(text), metaVersion: text })
    scope.include(text)
    scope.putQuery(text, [rowOf(text)], { transfer: 'always' })
    scope.set(text, rowOf(text))
    scope.includeValue(text)
  }
}

/** Runs in the page. Gives text, since the way back to Node would not keep `__proto__`. */
const readers = {
  scope({ id, texts }) {
    const { hydrate, mergePayloads, readPayload } = window.scoped
    const store = hydrate(mergePayloads(readPayload(id), readPayload(id)))
    const read = (text) => [
      store.query({ from: text, where: ['eq', [text, text], text], one: true }).data,
      store.collection(text).meta,
      store.liveQuery(text)[0],
      store.value(text),
    ]
    return texts.map((text) => read(text).map((row) => JSON.stringify(row)))
  },
  keyed({ id, texts }) {
    const store = window.scoped.hydrate(window.scoped.readPayload(id))
    const read = (text) => [store.collection(text).rows[0], store.liveQuery(text)[0]]
    return texts.map((text) => read(text).map((row) => JSON.stringify(row)))
  },
  tanstack({ id, texts }) {
    const { collections } = window.scoped.readPayload(id)
    const rowsOf = (text) => collections.find((entry) => entry.collectionId === text).rows
    return texts.map((text) => [JSON.stringify(rowsOf(text).find((r) => r.key === text).value)])
  },
  values({ id, texts }) {
    const values = new Map(Object.entries(window.scoped.readPayload(id)))
    return texts.map((text) => [JSON.stringify(values.get(text))])
  },
}

for (const backend of ['the daemon', 'the worker alone']) {
  test(`hostile text from ${backend} is unchanged in Chromium, under a strict CSP`, async (t) => {
    const daemon = await startDaemon(t)
    if (backend !== 'the daemon') await daemon.stop()
    const client = await connect({ socket: daemon.socket, timeoutMs: 30_000, onWarning() {} })
    t.after(() => client.close())
    const pages = { '/scoped.js': outputFiles[0].text }
    // `values` ships the root's values too, which a worker alone does not have.
    const formats = Object.keys(readers).filter((f) => f !== 'values' || backend === 'the daemon')
    for (const format of formats) {
      const script = await client.withScope(async (scope) => {
        fill(scope)
        const serialized = await scope.serialize({ format, script: { id: SCRIPT_ID } })
        assert.equal(scope.local, backend !== 'the daemon')
        return serialized
      })
      pages[`/${format}`] =
        `<!doctype html><body>${script}<p>after</p><script src="/scoped.js"></script>`
    }
    const origin = await serve(t, ({ url }, response) => {
      const type = url.endsWith('.js') ? 'text/javascript' : 'text/html; charset=utf-8'
      response.writeHead(200, { 'content-type': type, 'content-security-policy': CSP })
      response.end(pages[url])
    })

    const { page, problems } = await visit(t, browser, origin)
    for (const format of formats) {
      await page.goto(`${origin}/${format}`)
      const found = await page.evaluate(readers[format], { id: SCRIPT_ID, texts: HOSTILE_TEXTS })
      assert.deepEqual(
        found.map((copies) => [...new Set(copies)]),
        HOSTILE_TEXTS.map((text) => [JSON.stringify(rowOf(text))]),
        format,
      )
      const traces = await page.evaluate(() => ({
        elements: [...document.body.childNodes].map((node) => node.nodeName),
        injected: 'injected' in window,
        polluted: Object.keys(Object.prototype),
      }))
      const clean = { elements: ['SCRIPT', 'P', 'SCRIPT'], injected: false, polluted: [] }
      assert.deepEqual(traces, clean, format)
    }
    assert.deepEqual(problems, [])
  })
}
