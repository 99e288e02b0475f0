import { DbClient, DbProvider } from '@tanstack/react-db'
import { createRouter } from '@tanstack/react-router'
import { scopeRouter } from 'scoped-ssr/tanstack'
import { routeTree } from './routeTree.gen'

export function getRouter() {
  const db = new DbClient()
  const Wrap = ({ children }) => <DbProvider client={db}>{children}</DbProvider>
  return scopeRouter(createRouter({ routeTree, Wrap }), { db })
}
