// The edge runtime has no sockets, so it caches nothing.
export async function refuseRevalidation(tags: string | string[]): Promise<void> {
  if (tags.length === 0) return
  throw new Error(
    'scoped-ssr: the edge runtime cannot reach the daemon; revalidate in the Node runtime',
  )
}

export default class CacheHandler {
  revalidateTag = refuseRevalidation

  async get(): Promise<null> {
    return null
  }

  async set(): Promise<void> {}

  resetRequestCache(): void {}
}
