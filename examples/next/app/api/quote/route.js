import { unstable_cache } from 'next/cache'
import { requestScope } from 'scoped-ssr/next'
import { loadQuote } from '../../../lib/database.js'
import { cachedQuote } from '../../../lib/quote.js'

const legacyQuote = unstable_cache(loadQuote, ['quote'], { tags: ['quotes'] })

// Any code in a request finds its scope, without having it passed down.
async function gatherQuotes() {
  const scope = await requestScope()
  scope.set('quotes', { useCache: await cachedQuote('quotes'), dataCache: await legacyQuote() })
}

// Runs for each request, on data that is cached.
export async function GET() {
  const scope = await requestScope()
  await gatherQuotes()
  return Response.json(await scope.get('quotes'))
}
