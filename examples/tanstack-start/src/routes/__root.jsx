import { createRootRoute, HeadContent, Link, Outlet, Scripts } from '@tanstack/react-router'

export const Route = createRootRoute({
  head: () => ({ meta: [{ charSet: 'utf-8' }, { title: 'Tea shop' }] }),
  notFoundComponent: () => <p>There is no such page.</p>,
  component: () => (
    <html lang="en">
      <head>
        <HeadContent />
      </head>
      <body>
        <Link to="/">Shop</Link> <Link to="/about">About</Link>
        <Outlet />
        <Scripts />
      </body>
    </html>
  ),
})
