import { ScopedError } from '../data/errors.js'
import { toJson } from '../data/json.js'
import type { KeyedRow, Path } from '../types/data.js'
import type { Format, PartSize } from '../types/payload.js'
import type { Content } from './model.js'
import { entriesOf, rowsOf, showsKey } from './rows.js'
import type { Selection, ShippedResult } from './selection.js'

const collectionsOf = ({ entries }: Selection) =>
  entries.filter(({ kind }) => kind === 'collection')

function valuesOf({ entries }: Selection) {
  const values = entries.filter(({ kind }) => kind === 'value')
  if (values.length === 0) return undefined
  return Object.fromEntries(values.map(({ name, content }) => [name, content.data]))
}

function scope(selection: Selection, now: number) {
  const resources = selection.resources.map(({ id, outcome }) => ({ id, ...outcome }))
  return {
    version: 1,
    generatedAt: now,
    collections: collectionsOf(selection).map(({ name, content: { data, meta, metaVersion } }) => {
      return { id: name, rows: data, meta, metaVersion }
    }),
    liveQueries: selection.results.map(({ id, data }) => ({ id, data, updatedAt: now })),
    values: valuesOf(selection),
    resources: resources.length > 0 ? resources : undefined,
  }
}

function keyed(selection: Selection, now: number) {
  const queries = selection.results.map(({ id, data }) => [id, { data, timestamp: now }])
  const collections = collectionsOf(selection).map(({ name, entry, content }) => {
    const metadata = {
      exportedAt: now,
      syncState: content.meta,
      syncStateVersion: content.metaVersion,
    }
    const scope = entry.holder ? 'request' : 'process'
    return [name, { snapshot: { rows: content.data, metadata }, timestamp: now, scope }]
  })
  return {
    version: 1,
    queries: Object.fromEntries(queries),
    collections: collections.length > 0 ? Object.fromEntries(collections) : undefined,
  }
}

function tanstack(selection: Selection, now: number) {
  const liveQueries = selection.results
    .filter(({ one, data }) => one || Array.isArray(data))
    .map((result) => {
      return { queryHash: result.id, dehydratedAt: now, snapshot: { rows: keyedResult(result) } }
    })
  return {
    collections: collectionsOf(selection).map(({ name, entry, content, keyPath, whole }) => {
      const rows = keyedRows(entry.id, content, keyPath, whole)
      return { collectionId: name, rows, syncMeta: content.meta }
    }),
    liveQueries: liveQueries.length > 0 ? liveQueries : undefined,
  }
}

/** A key that the redaction hides must not ship beside its row. */
function keyedRows(
  id: string,
  content: Content,
  keyPath: Path | undefined,
  whole: boolean,
): KeyedRow[] {
  const rows = entriesOf(content)
  if (!content.keys && rows.length > 0)
    throw new ScopedError('invalid_argument', `the tanstack format needs the keys of ${id}`)
  if (whole || rows.every(({ key, value }) => showsKey(value, key, keyPath))) return rows
  throw new ScopedError('invalid_argument', `the redaction of ${id} hides its key`)
}

function keyedResult({ data, one, keys }: ShippedResult): KeyedRow[] {
  return entriesOf({ data: rowsOf(data, one), keys: keys() })
}

const FORMATS = {
  scope,
  keyed,
  tanstack,
  values: (selection: Selection) => valuesOf(selection) ?? {},
}

export function arrange(format: Format, selection: Selection): object {
  return FORMATS[format](selection, Date.now())
}

export function scriptSafe(payload: unknown, script?: { id: string }): Buffer {
  const escape = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`
  const text = toJson(payload, 'the payload').replace(/[<\u2028\u2029]/g, escape)
  if (!script) return Buffer.from(text)
  const id = script.id.replace(/[&"'<>]/g, (unit) => `&#${unit.charCodeAt(0)};`)
  return Buffer.from(`<script type="application/json" id="${id}">${text}</script>`)
}

/** The inverse of `scriptSafe`. */
export function parsePayload<Payload>(bytes: Buffer): Payload {
  const text = bytes.toString()
  const isScript = text.startsWith('<')
  return JSON.parse(isScript ? text.slice(text.indexOf('">') + 2, text.lastIndexOf('<')) : text)
}

export function sizesOf({ entries, results, resources }: Selection): PartSize[] {
  const size = (kind: PartSize['kind'], id: string, data: unknown, why: string): PartSize => {
    return { kind, id, bytes: scriptSafe(data).length, why }
  }
  return [
    ...entries.map(({ kind, name, content, why }) => size(kind, name, content.data, why)),
    ...results.map(({ id, data, why }) => size('query', id, data, why)),
    ...resources.map(({ id, outcome }) => size('resource', id, outcome, 'ended')),
  ].sort((a, b) => b.bytes - a.bytes)
}
