import { dirname, join } from 'node:path'
import { installedVersion, resolveInApp } from '../runtime/installed.js'
import { offerHandler, requireNext } from './internals.js'

interface Settings {
  cacheHandler?: string
  cacheHandlers?: Record<string, string | undefined>
  images?: { customCacheHandler?: boolean }
}

function pathOf(handler: string, format = 'esm'): string {
  const manifest = resolveInApp('scoped-ssr/package.json')
  if (!manifest) throw new Error(`withScoped: scoped-ssr is not installed for ${process.cwd()}`)
  return join(dirname(manifest), `client/node/dist/${format}/next`, `${handler}.js`)
}

function withHandlers(config: Settings): Settings {
  requireNext()
  if (config.cacheHandler && !config.cacheHandler.endsWith('/next/cache-handler.js')) {
    throw new Error(
      `withScoped would replace the cacheHandler ${config.cacheHandler}: keep one of them`,
    )
  }
  const needsSetting = config.cacheHandler || config.images?.customCacheHandler
  const isOffered = !needsSetting && offerHandler(pathOf('cache-handler', 'cjs'))
  const cacheHandler = isOffered ? undefined : pathOf('cache-handler')
  // Next 15 has no stable 'use cache'.
  if (installedVersion('next')?.startsWith('15.')) return { ...config, cacheHandler }
  const shared = pathOf('cache-handlers')
  const cacheHandlers = { default: shared, remote: shared, ...config.cacheHandlers }
  return { ...config, cacheHandler, cacheHandlers }
}

/**
 * Has all processes of a Next app share one cache. It takes whatever `next.config` may export: an
 * object, a promise or a function.
 *
 *     export default withScoped({ cacheComponents: true })
 */
export function withScoped<Config extends object>(config: Config = {} as Config): Config {
  if (config instanceof Promise) return config.then(withHandlers) as Config
  if (typeof config !== 'function') return withHandlers(config) as Config
  const make = config as unknown as (...args: unknown[]) => Promise<Settings>
  return (async (...args: unknown[]) => withHandlers(await make(...args))) as Config
}
