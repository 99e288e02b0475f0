import { withScopedProps } from 'scoped-ssr/next'
import { fill } from '../lib/fill.js'
import { Shop } from '../lib/shop.jsx'

export const getServerSideProps = withScopedProps(async ({ req }, scope) => {
  await fill(scope, req.cookies.visitor)
  return { props: {} }
})

export default Shop
