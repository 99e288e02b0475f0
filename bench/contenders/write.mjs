// Takes in JSON text. Two texts alternate, so that no write finds its bytes already stored.
import { catalogOf } from '../harness/data.mjs'
import { connectScoped } from './clients.mjs'

function textsOf(bytes) {
  const rows = catalogOf(bytes)
  return [JSON.stringify(rows), JSON.stringify(rows.toReversed())]
}

export async function scoped({ socket, bytes, key }) {
  const { rawJson } = await import('scoped-ssr')
  const { root } = await connectScoped(socket)
  const texts = textsOf(bytes).map((text) => rawJson(Buffer.from(text)))
  const name = `catalog by ${key}`
  return { run: (i) => root.put(name, texts[i % 2], { key }), output: () => root.rows(name) }
}

export function parse({ bytes }) {
  const texts = textsOf(bytes)
  return { run: (i) => JSON.parse(texts[i % 2]), output: (rows) => rows }
}
