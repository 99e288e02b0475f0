import { cookies } from 'next/headers'
import { requestScope, ScopeBoundary } from 'scoped-ssr/next'
import { fill } from '../lib/fill.js'
import { Shop } from '../lib/shop.jsx'

export default async function Page() {
  const scope = await requestScope()
  await fill(scope, (await cookies()).get('visitor')?.value)
  return (
    <ScopeBoundary scope={scope}>
      <Shop />
    </ScopeBoundary>
  )
}
