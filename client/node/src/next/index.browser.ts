// Next drops these imports from a page's browser code along with `getServerSideProps`. What reaches
// a browser anyway gets an error that says so, and none of the Node client.
import { ScopedError } from '../data/errors.js'

const serverOnly = (name: string) => (): never => {
  throw new ScopedError('invalid_argument', `${name} of scoped-ssr/next runs only on the server`)
}

export const requestScope = serverOnly('requestScope')
export const ScopeBoundary = serverOnly('ScopeBoundary')
export const withScopedProps = serverOnly('withScopedProps')
