import { getContext, setContext } from 'svelte'
import { createSubscriber } from 'svelte/reactivity'
import { collectionSource, querySource, required, toStore, unwrap } from '../bindings/source.js'
import type { BoundQuery, ScopeInput, Source } from '../bindings/source.js'
import type { Store } from '../browser/index.js'

const key = Symbol.for('scoped-ssr.store')

/** Reading `current` in markup or in an effect subscribes to it. */
export interface Live<Data> {
  readonly current: Data
}

/** Provides the scope to this component and those below it. */
export function provideScope(scope: ScopeInput): Store {
  return setContext(key, toStore(scope))
}

export function useScope(): Store {
  return required(getContext<Store | undefined>(key), 'provideScope')
}

export function useCollection<Row>(id: string | (() => string)): Live<readonly Row[]> {
  const store = useScope()
  return follow(id, (now) => collectionSource<Row>(store, now))
}

export function useQuery<Data>(query: BoundQuery | (() => BoundQuery)): Live<Data> {
  const store = useScope()
  return follow(query, (now) => querySource<Data>(store, now))
}

function follow<Input extends string | object, Data>(
  input: Input | (() => Input),
  makeSource: (input: Input) => Source<Data>,
): Live<Data> {
  // $derived needs the compiler, so the source is kept for as long as the input reads the same.
  let kept: { text: string; source: Source<Data>; track: () => void } | undefined
  return {
    get current() {
      const now = unwrap(input)
      const text = JSON.stringify(now)
      if (kept?.text !== text) {
        const source = makeSource(now)
        kept = { text, source, track: createSubscriber(source.subscribe) }
      }
      kept.track()
      return kept.source.read()
    },
  }
}
