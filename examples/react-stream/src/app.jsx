import { startTransition, useEffect, useState } from 'react'
import { Personal, useLiveQuery, useValue } from 'scoped-ssr/react'
import { REGIONS, getShelf } from './data.js'
import { Cart, Delivery, SlowPanel, Spotlight, useChangeCart } from './panels.jsx'

const regionIn = (url) => REGIONS.find((r) => r === url.searchParams.get('region')) ?? REGIONS[0]

function useRegion(url) {
  const [region, setRegion] = useState(regionIn(url))
  const follow = () => startTransition(() => setRegion(regionIn(new URL(location.href))))
  useEffect(() => {
    addEventListener('popstate', follow)
    return () => removeEventListener('popstate', follow)
  }, [])
  const navigate = (event) => {
    event.preventDefault()
    history.pushState(null, '', event.currentTarget.href)
    follow()
  }
  return [region, navigate]
}

function Shelf({ region, search }) {
  const { flags, total } = useLiveQuery(getShelf, { region, search })
  const change = useChangeCart()
  return (
    <section>
      <h2>
        {search ? `Results for “${search}”` : region}
        <small>{`${flags.length} of ${total} flags`}</small>
      </h2>
      <ul className="shelf">
        {flags.map(({ id, name, capital, price }) => (
          <li key={id}>
            <img src={`/${id}.svg`} alt="" loading="lazy" />
            <h3>{name}</h3>
            <p>{capital ?? 'No capital'}</p>
            <b>€{price}</b>
            <button aria-label={`Add ${name}`} onClick={() => change(id, 1)}>
              Add
            </button>
          </li>
        ))}
      </ul>
    </section>
  )
}

function Greeting() {
  return <span>Hello, {useValue('visitor')}</span>
}

export function App({ url }) {
  const [region, navigate] = useRegion(url)
  const [search, setSearch] = useState('')
  return (
    <html lang="en">
      <head>
        <meta charSet="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>The Flag Shop</title>
        <link rel="icon" href="/ata.svg" />
        <link rel="stylesheet" href="/style.css" />
      </head>
      <body>
        <header>
          <h1>The Flag Shop</h1>
          <input
            type="search"
            aria-label="Search"
            placeholder="Search countries and capitals"
            onChange={(event) => setSearch(event.target.value.trim())}
          />
          <Personal>
            <Greeting />
          </Personal>
        </header>
        <nav>
          {REGIONS.map((name) => (
            <a
              key={name}
              href={`?region=${name}`}
              aria-current={name === region}
              onClick={navigate}
            >
              {name}
            </a>
          ))}
        </nav>
        <main>
          <Shelf region={region} search={search} />
          <aside>
            <Personal fallback={<section className="loading" />}>
              <Cart />
            </Personal>
            <SlowPanel title="Delivery">
              <Delivery />
            </SlowPanel>
            <SlowPanel title="Spotlight" key={region}>
              <Spotlight region={region} />
            </SlowPanel>
          </aside>
        </main>
        <footer>
          Country data from <a href="https://github.com/mledoze/countries">world-countries</a>,
          under the ODbL. Nothing here is for sale.
        </footer>
      </body>
    </html>
  )
}
