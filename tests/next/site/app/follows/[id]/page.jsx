import { readShared } from '../../../cms.js'

export const generateStaticParams = () => [{ id: 'rows-at-build' }]

export default async function Follows({ params }) {
  return <main>{await readShared((await params).id)}</main>
}
