import { currentFunctionContext, insideFunctionContext } from '../runtime/context.js'
import { promised, type Soon } from '../runtime/promises.js'

/** Runs `work` for one request. Its context is made once, and only if a function is called. */
export function withFunctionContext<T>(makeContext: () => unknown, work: () => T): T {
  let context: Promise<unknown> | undefined
  return insideFunctionContext(() => (context ??= promised(makeContext)), work)
}

export function functionContextFor(name: string): Soon<unknown> {
  const source = currentFunctionContext()
  if (source) return source(name)
  throw new Error(
    `server function "${name}" was called outside a request: render inside endpoint.run(request, …)`,
  )
}
