import { AsyncLocalStorage } from 'node:async_hooks'
import { processWide } from '../runtime/global.js'

type ContextSource = (functionName: string) => unknown

const storage = processWide('function-context', () => new AsyncLocalStorage<ContextSource>())

/** Runs `work` for one request. Its context is made once, and only if a function is called. */
export function withFunctionContext<T>(makeContext: () => unknown, work: () => T): T {
  let context: Promise<unknown> | undefined
  return storage.run(() => (context ??= (async () => makeContext())()), work)
}

/** For work that visitors share: it may call only functions that leave their context unread. */
export function outsideFunctionContext<T>(work: () => T): T {
  return storage.run(unreadableContext, work)
}

function unreadableContext(name: string): object {
  const refuse = (): never => {
    throw new Error(`server function "${name}" read its context in a loader that visitors share`)
  }
  // Awaiting any value looks for its `then`.
  const get = (_: object, key: PropertyKey): undefined => (key === 'then' ? undefined : refuse())
  return new Proxy({}, { get, has: refuse, ownKeys: refuse })
}

export async function functionContextFor(name: string): Promise<unknown> {
  const source = storage.getStore()
  if (source) return source(name)
  throw new Error(
    `server function "${name}" was called outside a request: render inside endpoint.run(request, …)`,
  )
}
