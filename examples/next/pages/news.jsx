import { withScopedProps } from 'scoped-ssr/next'
import { useValue } from 'scoped-ssr/react'
import { loadQuote } from '../lib/database.js'

export const getStaticProps = withScopedProps(async (_context, scope) => {
  scope.set('quote', await loadQuote())
  scope.includeValue('quote')
  return { props: {}, revalidate: 3600 }
})

export default function News() {
  return <p>{useValue('quote')}</p>
}
