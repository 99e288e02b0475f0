import { withScoped } from 'scoped-ssr/next/config'

export default withScoped({
  cacheComponents: true,
  partialPrefetching: true,
  // This app has its own lock file, inside a project that has another.
  outputFileTracingRoot: import.meta.dirname,
})
