// Checks what a factory gave. An unknown name is refused, as the daemon refuses one: a mistyped
// `omit` must not ship a field.
import { ScopedError } from '../data/errors.js'
import type { CollectionSpec, QuerySpec, ResourceSpec, Spec } from './cell.js'
import type { BoundInstance, Platform } from './instance.js'
import type { GetterScope, ScopeRule } from './types.js'

export interface GetterOptions {
  scope?: ScopeRule
  local?: boolean
}

const FIELDS = {
  collection: 'id public load key omit pick secret sync metaVersion syncState onIncompatible',
  query: 'id public from where orderBy offset limit select one transfer transform',
  resource: 'id public load',
}
const SHARED_FIELDS = ['ttlMs', 'staleMs', 'tags']

function refuse(message: string): never {
  throw new ScopedError('invalid_argument', message)
}

const namesIn = (object: object) =>
  Object.entries(object).flatMap(([name, value]) => (value === undefined ? [] : [name]))

export function checkOptions(kind: Spec['kind'], options: GetterOptions): void {
  for (const name of namesIn(options)) {
    if (name === 'scope' || (name === 'local' && kind === 'resource')) continue
    refuse(`a ${kind} getter has no option ${JSON.stringify(name)}`)
  }
  const rules = [undefined, 'required', ...(kind === 'resource' ? [] : ['process'])]
  if (!rules.includes(options.scope)) {
    refuse(`a ${kind} getter cannot have the scope ${JSON.stringify(options.scope)}`)
  }
}

export function specOf(
  platform: Platform,
  kind: Spec['kind'],
  given: unknown,
  { loadParams, local = false, ...options }: GetterOptions & { loadParams: string },
  scope: GetterScope | undefined,
): Spec {
  const { id, load } = (given ?? {}) as { id?: unknown; load?: unknown }
  if (typeof id !== 'string' || !id) refuse(`the definition of a ${kind} needs an id, as a string`)
  const name = `${kind} ${JSON.stringify(id)}`
  const shared = options.scope === 'process'
  for (const field of namesIn(given as object)) {
    if (kind === 'collection' && SHARED_FIELDS.includes(field)) {
      if (!shared) refuse(`${name}: ${field} needs {scope: 'process'}`)
    } else if (!FIELDS[kind].split(' ').includes(field)) {
      refuse(`${name} has an unknown field ${JSON.stringify(field)}`)
    }
  }
  if (typeof load !== 'function' && (load !== undefined || kind === 'resource')) {
    refuse(`${name}: load must be a function`)
  }

  if (kind === 'resource') {
    return { kind, loadParams, shared, local, definition: given as ResourceSpec['definition'] }
  }
  if (kind === 'collection') {
    const definition = { ...(given as CollectionSpec['definition']) }
    const { load } = definition
    if (shared && load) definition.load = (context) => platform.outsideRequest(() => load(context))
    return { kind, loadParams, shared, definition }
  }

  const definition = given as QuerySpec['definition']
  const from = definition.from as unknown as BoundInstance | undefined
  if (from?.spec?.kind !== 'collection')
    refuse(`${name}: from must be what a collection's getter gave`)
  const source = (scope ? from.in(scope) : from).spec as CollectionSpec
  if (shared && !source.shared) refuse(`${name} has {scope: 'process'}, and its collection has not`)
  const { where, orderBy, offset, limit, select, one } = definition
  const query = { where, orderBy, offset, limit, select, one }
  return { kind, loadParams, shared, definition, source, query }
}
