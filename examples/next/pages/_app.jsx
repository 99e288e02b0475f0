import { ScopeProvider } from 'scoped-ssr/react'

export default function App({ Component, pageProps }) {
  return (
    <ScopeProvider payload={pageProps.scoped}>
      <Component {...pageProps} />
    </ScopeProvider>
  )
}
