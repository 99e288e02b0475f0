import { cachedQuote } from '../../lib/quote.js'

// The same for everyone, so the whole page is cached.
export default async function Prices() {
  return <p>{await cachedQuote('prices')}</p>
}
