import { withScopedProps } from 'scoped-ssr/next'
import { readShared } from '../../cms.js'

export const getStaticPaths = () => ({ paths: ['/props/rows-in-props'], fallback: 'blocking' })

export const getStaticProps = withScopedProps(async ({ params }) => ({
  props: { text: await readShared(params.id) },
}))

export default function Props({ text }) {
  return <main>{text}</main>
}
