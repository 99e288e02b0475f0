// A signed-in page of 48 cards. With SHELL_PAGE=1 it is a React shell behind the page cache; otherwise
// each request renders it, from a catalog that the worker keeps parsed and encoded.
import { createServer } from 'node:http'
import { Writable } from 'node:stream'
import { createElement as h } from 'react'
import { renderToPipeableStream } from 'react-dom/server'
import { connect } from 'scoped-ssr'
import { createPageCache } from 'scoped-ssr/http'
import { Personal, useValue } from 'scoped-ssr/react'
import { createShell } from 'scoped-ssr/stream'
import { scriptSafeJson } from '../harness/script-safe.mjs'

const SIZES = ['50 g', '100 g', '250 g', '1 kg']
const TEAS = Array.from({ length: 48 }, (_, id) => ({
  id,
  name: `Tea number ${id}`,
  blurb: `A bright tea from garden ${id}, picked in spring and dried in the sun.`,
  tags: ['green', 'loose', `garden ${id % 7}`],
  stars: 1 + (id % 5),
  price: 4.5 + (id % 9),
}))
const euros = new Intl.NumberFormat('en', { style: 'currency', currency: 'EUR' })

const Star = ({ isLit }) => h('i', { className: isLit ? 'star lit' : 'star', 'aria-hidden': true })

const Card = ({ tea: { id, name, blurb, tags, stars, price } }) =>
  h(
    'li',
    { className: 'card' },
    h('a', { href: `/tea/${id}` }, h('img', { src: `/tea/${id}.jpg`, alt: name, loading: 'lazy' })),
    h('h3', null, name),
    h('p', null, blurb),
    h(
      'ul',
      null,
      tags.map((tag) => h('li', { key: tag, className: 'tag' }, tag)),
    ),
    h(
      'p',
      null,
      [1, 2, 3, 4, 5].map((at) => h(Star, { key: at, isLit: at <= stars })),
    ),
    h(
      'select',
      { name: 'size' },
      SIZES.map((size) => h('option', { key: size }, size)),
    ),
    h('b', null, euros.format(price)),
    h('button', { 'aria-label': `Add ${name}` }, 'Add'),
  )

const Shelf = () =>
  h(
    'main',
    null,
    h(
      'ul',
      null,
      TEAS.map((tea) => h(Card, { key: tea.id, tea })),
    ),
  )
const Account = ({ user }) => h('p', null, `Hello, ${user.name}: ${user.cart.length} in your cart`)
const OwnAccount = () => h(Account, { user: useValue('user') })
const Page = ({ account }) =>
  h(
    'html',
    null,
    h('head', null, h('title', null, 'Teas')),
    h('body', null, h('header', null, account), h(Shelf)),
  )

const userIn = ({ cookie }) => ({ name: cookie.slice('sid='.length), cart: [3, 7] })
const bootstrapModules = ['/client.js']

async function withShell() {
  const client = await connect()
  const shop = createShell({
    element: () => h(Page, { account: h(Personal, null, h(OwnAccount)) }),
    shared: (_, scope) => [scope.put('teas', TEAS), scope.include('teas')],
    personal: ({ headers }, scope) => [
      scope.set('user', userIn(headers)),
      scope.includeValue('user'),
    ],
    bootstrapModules,
  })
  const rule = () => ({ ttlMs: 600_000, signedIn: 'shell' })
  const options = { client, buildId: 'cards', sessionCookies: ['sid'], rule, holes: { shop } }
  return createPageCache(options).node((_, response) =>
    shop.streamToNode(response.setHeader('content-type', 'text/html')),
  )
}

function rendering() {
  const catalog = Buffer.from(`<script type="application/json">${scriptSafeJson(TEAS)}</script>`)
  return ({ headers }, response) => {
    const user = userIn(headers)
    const own = Buffer.from(`<script type="application/json">${scriptSafeJson(user)}</script>`)
    const parts = []
    const html = new Writable({
      write: (chunk, _, done) => done(void parts.push(chunk)),
      final() {
        response.setHeader('content-type', 'text/html').end(Buffer.concat([...parts, catalog, own]))
      },
    })
    const page = h(Page, { account: h(Account, { user }) })
    const { pipe } = renderToPipeableStream(page, {
      bootstrapModules,
      onShellReady: () => pipe(html),
    })
  }
}

const { HOST, PORT, SHELL_PAGE } = process.env
createServer(SHELL_PAGE ? await withShell() : rendering()).listen(Number(PORT), HOST)
