import { AsyncLocalStorage } from 'node:async_hooks'

type ContextSource = () => unknown

const storageKey = Symbol.for('scoped-ssr.functionContext')
const holder = globalThis as { [storageKey]?: AsyncLocalStorage<ContextSource | undefined> }
const storage = (holder[storageKey] ??= new AsyncLocalStorage())

/** Runs `work` for one request. Its context is made once, and only if a function is called. */
export function withFunctionContext<T>(makeContext: ContextSource, work: () => T): T {
  let context: Promise<unknown> | undefined
  return storage.run(() => (context ??= (async () => makeContext())()), work)
}

/** For work whose result is shared between visitors. */
export function outsideFunctionContext<T>(work: () => T): T {
  return storage.run(undefined, work)
}

export async function functionContextFor(name: string): Promise<unknown> {
  const source = storage.getStore()
  if (!source) {
    throw new Error(
      `server function "${name}" was called outside a request: render inside endpoint.run(request, …), and do not call it from a shared loader`,
    )
  }
  return source()
}
