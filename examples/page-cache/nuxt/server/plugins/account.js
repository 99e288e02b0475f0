import { hole } from 'scoped-ssr/http'

export default (nitro) =>
  nitro.hooks.hook('render:html', (html) => void html.bodyPrepend.push(hole('account')))
