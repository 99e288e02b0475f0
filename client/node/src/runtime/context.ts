import { AsyncLocalStorage } from 'node:async_hooks'
import { processWide } from './global.js'
import type { RequestScope } from '../types/scope.js'

const storage = processWide('context', () => new AsyncLocalStorage<RequestScope | undefined>())

/** The scope of the `withScope` or `scope.run` call that led here. It may be disposed by now. */
export function currentScope(): RequestScope | undefined {
  return storage.getStore()
}

/** Runs `task`, and all that it starts, with no current scope: for work that visitors share. */
export function outsideScope<T>(task: () => T): T {
  return storage.getStore() === undefined ? task() : storage.run(undefined, task)
}

export function insideScope<T>(scope: RequestScope, task: (scope: RequestScope) => T): T {
  return storage.run(scope, task, scope)
}
