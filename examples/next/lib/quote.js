import { cacheLife, cacheTag } from 'next/cache'
import { loadQuote } from './database.js'

export async function cachedQuote(tag) {
  'use cache'
  cacheLife('days')
  cacheTag(tag)
  return loadQuote()
}
