import { outsideRequest } from '../runtime/context.js'
import type { LoadedRows, Loader } from '../types/data.js'
import type { Args } from '../wire/call.js'
import { encodeValue, isRawJson } from '../data/json.js'
import type { Kind } from '../data/rules.js'

/** A loader's result as JSON text, so requests that share it cannot change each other's rows. */
export interface Loaded {
  /** `value`, or `rows` with any `meta` and `metaVersion`. */
  content: Args
  tags: readonly string[]
}

interface Run {
  result: Promise<Loaded>
  startedAt: number
  leased: boolean
}

export async function runLoader(
  kind: Kind,
  name: string,
  loader: Loader<unknown>,
): Promise<Loaded> {
  const result = await outsideRequest(loader)
  if (kind === 'value') return { content: { value: encodeValue(result, 'value', name) }, tags: [] }
  const isDescribed = typeof result === 'object' && result && !isRawJson(result) && 'rows' in result
  const { rows, meta, metaVersion, tags } = (
    isDescribed ? result : { rows: result }
  ) as LoadedRows<unknown>
  const content: Args = { rows: encodeValue(rows, 'rows of', name) }
  if (meta != null) content.meta = encodeValue(meta, 'meta of', name)
  if (metaVersion != null) content.metaVersion = encodeValue(metaVersion, 'metaVersion of', name)
  return { content, tags: tags ?? [] }
}

/** The loaders running in this worker, so that an outage does not mean one load per request. */
export class LoaderRuns {
  private readonly running = new Map<string, Run>()

  /** A lease holder never joins: an earlier run may have read what has been invalidated since. */
  start(key: string, load: () => Promise<Loaded>, leased: boolean): Promise<Loaded> {
    const run = { result: load(), startedAt: performance.now(), leased }
    const end = () => this.running.get(key) === run && this.running.delete(key)
    this.running.set(key, run)
    run.result.then(end, end)
    return run.result
  }

  /** Joins a run younger than `waitMs`; after a `pass`, not the holder's, which was too slow. */
  share(
    key: string,
    load: () => Promise<Loaded>,
    waitMs: number,
    passed: boolean,
  ): Promise<Loaded> {
    const run = this.running.get(key)
    const joinable = run && performance.now() - run.startedAt < waitMs && !(passed && run.leased)
    return joinable ? run.result : this.start(key, load, false)
  }

  /** After an invalidation, no later caller joins a run that began before it. */
  forget(): void {
    this.running.clear()
  }
}
