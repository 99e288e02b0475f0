// Rebuilds a request from the calls that the daemon answered, learning of the root from the replies.
import type { Payload } from '../browser/payload.js'
import { isScopedError } from '../data/errors.js'
import { decodeValue } from '../data/json.js'
import { decodeMembers } from '../wire/arguments.js'
import { entryId, type Rules } from '../data/rules.js'
import type { JournalRecord } from './session.js'
import type { RequestQuery } from '../types/data.js'
import type { Args } from '../wire/call.js'
import { parsePayload } from './formats.js'
import type { Methods } from './methods.js'
import type { LocalScope } from './model.js'
import { keyedContent } from './rows.js'
import { Selector } from './selection.js'

export function replay(methods: Methods, { method, args: encoded, reply }: JournalRecord): void {
  if (method === 'acquire' || method === 'touch') return
  const args = decodeMembers(encoded)
  if (method === 'fork') return void methods.run(method, args, false)
  const scope = methods.scope(args.scope)
  if (method === 'get') learnValue(methods, scope, args, reply as Buffer | null)
  else if (method === 'rows') learnRows(methods, scope, args, reply as Args)
  else if (method === 'query') learnAnswer(methods, scope, args as never, reply as Args)
  else if (method === 'serialize') new Selector(methods.lookup, scope).pinWanted(args)
  else if (method === 'flush') learnChunk(methods, scope, reply as never)
  else if (method === 'set' || method === 'put' || method === 'remove') {
    repeatWrite(methods, scope, method, args, reply as Args)
  } else methods.run(method, args, false)
}

function learnValue({ lookup }: Methods, scope: LocalScope, args: Args, text: Buffer | null) {
  const entry = lookup.find(scope, entryId('value', args.key))
  if (text) entry.content ??= { data: decodeValue(text) }
  entry.absent = !entry.content && !text
  lookup.pin(scope, entry.id)
}

function learnRows(methods: Methods, scope: LocalScope, args: Args, reply: Args) {
  const entry = methods.lookup.find(scope, entryId('collection', args.collection))
  if (entry.holder !== scope) scope.pins.set(entry.id, entry)
  methods.transfers.markUsed(scope, args.collection as string)
  entry.version = reply.version as number
  if (reply.rules) entry.rules ??= decodeMembers(reply.rules as Args) as Rules
  if (entry.content || !reply.rows) return
  const { rows, meta, metaVersion } = decodeMembers(reply)
  entry.content = { ...keyedContent(entry.id, rows, entry.rules?.key), meta, metaVersion }
}

function learnAnswer(methods: Methods, scope: LocalScope, query: RequestQuery, reply: Args) {
  const entry = methods.lookup.find(scope, entryId('collection', query.from))
  const { data = null, total } = decodeMembers(reply)
  if (!entry.content) (entry.answers ??= []).push({ query, data, total: total as number })
  methods.lookup.pin(scope, entry.id)
  methods.transfers.recordAnswer(scope, query, data)
}

function learnChunk({ lookup }: Methods, scope: LocalScope, reply: { parts: Buffer[] }) {
  const chunk =
    reply.parts.length > 0 ? parsePayload<Payload>(Buffer.concat(reply.parts)) : undefined
  new Selector(lookup, scope).noteFlush(chunk)
}

function repeatWrite(methods: Methods, scope: LocalScope, method: string, args: Args, reply: Args) {
  if (reply.stored === false) return
  const id = method === 'set' ? entryId('value', args.key) : entryId('collection', args.collection)
  try {
    methods.run(method, { ...args, ifExists: undefined, ifVersion: undefined }, false)
  } catch (error) {
    if (!isScopedError(error, 'unavailable')) throw error
    // A change to rows that this worker never saw: the result is as unknown as they were.
    scope.entries.set(id, { id, holder: scope })
  }
  if (!reply.stored) return
  const entry = scope.entries.get(id)!
  entry.version = reply.version as number
  // Those that it inherited from the root's entry of the same name.
  if (reply.rules) entry.rules = decodeMembers(reply.rules as Args)
}
