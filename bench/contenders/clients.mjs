// Imported on demand, so that a contender's process holds only the client that it uses.

export async function connectScoped(socket, options) {
  const { connect } = await import('scoped-ssr')
  // A missed deadline would move the work into this process and measure something else.
  return connect({ socket, timeoutMs: 60_000, onWarning() {}, ...options })
}

export async function connectRedis(path) {
  const { Redis } = await import('ioredis')
  const redis = new Redis({ path, lazyConnect: true })
  await redis.connect()
  return redis
}
