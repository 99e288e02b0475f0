import type { Args } from '../data/arguments.js'
import { encodeRows } from '../data/column-types.js'
import { isRawJson } from '../data/json.js'
import { kindOf, labelOf, nameOf } from '../data/names.js'
import { encodeValue } from '../data/text.js'
import { currentWork } from '../runtime/context.js'
import type { LoadedRows, Loader, LoadOptions } from '../types/data.js'
import { Sources } from './sources.js'

/** A loader's result as JSON text, so requests that share it cannot change each other's rows. */
export interface Loaded {
  /** `value`, or `rows` with any `meta` and `metaVersion`. */
  members: Args
  tags: readonly string[]
  /** Arguments of the write that take the place of the load's options. */
  terms?: Args
  /** It was made from other root entries. */
  readsEntries?: boolean
}

export interface Run {
  result: Promise<Loaded>
  startedAt: number
  leased: boolean
  /** Another differs if shared data may have changed since the run began. */
  stamp: unknown
}

export async function runLoader(
  id: string,
  loader: Loader<unknown>,
  { types }: LoadOptions,
): Promise<Loaded> {
  const sources = new Sources(id, `the loader of ${labelOf(id)}`, undefined, false, currentWork())
  const result = await sources.gather(loader)
  const name = nameOf(id)
  if (kindOf(id) === 'value')
    return { members: { value: encodeValue(result, 'value', name) }, tags: [...sources.tags] }
  const isDescribed = typeof result === 'object' && result && !isRawJson(result) && 'rows' in result
  const { rows, meta, metaVersion, tags } = (
    isDescribed ? result : { rows: result }
  ) as LoadedRows<unknown>
  const members: Args = { rows: encodeRows(rows, types, ['rows of', name]) }
  if (meta != null) members.meta = encodeValue(meta, 'meta of', name)
  if (metaVersion != null) members.metaVersion = encodeValue(metaVersion, 'metaVersion of', name)
  return { members, tags: [...(tags ?? []), ...sources.tags] }
}

/** The loaders running in this worker, so that going without a lease does not mean one load each. */
export class LoaderRuns {
  readonly #running = new Map<string, Run>()

  find(key: string): Run | undefined {
    return this.#running.get(key)
  }

  start(key: string, load: () => Promise<Loaded>, leased: boolean, stamp: unknown): Run {
    const run = { startedAt: performance.now(), result: load(), leased, stamp }
    const end = () => this.#running.get(key) === run && this.#running.delete(key)
    this.#running.set(key, run)
    run.result.then(end, end)
    return run
  }

  /** After this worker's own change, no later caller joins a run that began before it. */
  forget(): void {
    this.#running.clear()
  }
}
