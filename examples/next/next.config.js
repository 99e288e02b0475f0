import { fileURLToPath } from 'node:url'

const pathOf = (name) => fileURLToPath(import.meta.resolve(name))

export default {
  cacheHandler: pathOf('scoped-ssr/next/cache-handler'),
  cacheHandlers: { default: pathOf('scoped-ssr/next/cache-handlers') },
  cacheComponents: true,
  partialPrefetching: true,
  // This app has its own lock file, inside a project that has another.
  outputFileTracingRoot: import.meta.dirname,
}
