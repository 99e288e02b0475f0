import { Suspense } from 'react'

export const metadata = { title: 'Tea shop' }

export default function Layout({ children }) {
  return (
    <html lang="en">
      <body>
        <h1>Tea shop</h1>
        <Suspense fallback={<p>Loading…</p>}>{children}</Suspense>
      </body>
    </html>
  )
}
