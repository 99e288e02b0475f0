import { hole } from 'scoped-ssr/http'

export const handle = ({ event, resolve }) =>
  resolve(event, { transformPageChunk: ({ html }) => html.replace('%account%', hole('account')) })
