// Runs in the built example, on its TanStack Router: renders one request with no DbClient, hands
// what it shipped to the browser's half of the adapter, and prints what each side saw.
import { createRootRoute, createRouter } from '@tanstack/react-router'
import { createRequestHandler, defaultStreamHandler } from '@tanstack/react-router/ssr/server'
import { createElement } from 'react'
import { currentScope } from 'scoped-ssr'
import { defineCollection } from 'scoped-ssr/getters'
import { useCollection } from 'scoped-ssr/react'
import { scopeRouter } from 'scoped-ssr/tanstack'

const seen = {}
const getCart = defineCollection(() => ({ id: 'cart' }))
let scope, shipped

const routeTree = createRootRoute({
  loader({ context }) {
    scope = context.scope
    seen.isCurrent = currentScope() === scope
    scope.put('cart', [{ name: 'Assam' }])
    scope.include(getCart(scope))
  },
  component: () => createElement('p', null, useCollection(getCart)[0].name),
})
const options = { routeTree, dehydrate: () => 'dark', hydrate: (app) => (seen.app = app) }

const request = new Request('http://localhost/')
const handle = createRequestHandler({
  request,
  createRouter: () => scopeRouter(createRouter(options)),
})
const response = await handle(async (context) => {
  shipped = await context.router.options.dehydrate()
  return defaultStreamHandler(context)
})
seen.page = await response.text()
seen.disposed = scope.disposed

const browser = await import(
  new URL('index.browser.js', import.meta.resolve('scoped-ssr/tanstack'))
)
const router = browser.scopeRouter(createRouter(options))
await router.options.hydrate(shipped)
seen.rows = await getCart(router.options.context.scope).load()
console.log(JSON.stringify(seen))
