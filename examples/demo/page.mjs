import { visitors } from './visitors.mjs'

const escape = (text) => String(text).replace(/[&<>"']/g, (unit) => `&#${unit.charCodeAt(0)};`)

function card(country, detail) {
  return `<li data-code="${escape(country.cca3)}">
    <span class="code" aria-hidden="true">${escape(country.cca3)}</span>
    <strong>${escape(country.name.common)}</strong><small>${escape(detail)}</small>
  </li>`
}

function link([id, { name }], current) {
  const mark = name === current.name ? ' aria-current="page"' : ''
  return `<a href="/?visitor=${escape(id)}"${mark}>${escape(name)}</a>`
}

/** `payload` is a script element, which scoped has already made safe. */
export function page({ visitor, catalog, payload, worker }) {
  const byCode = new Map(catalog.map((country) => [country.cca3, country]))
  const stops = visitor.trip.map(({ code, nights }) => card(byCode.get(code), `${nights} nights`))
  const countries = catalog.map((country) => {
    return card(country, [country.capital[0], country.region].filter(Boolean).join(' · '))
  })
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Atlas, a scoped demo</title>
<link rel="stylesheet" href="/style.css">
<header>
  <h1>Atlas</h1>
  <nav aria-label="Visitor">${[...visitors].map((entry) => link(entry, visitor)).join('')}</nav>
</header>
<main>
  <h2>${escape(visitor.name)}'s trip</h2>
  <p>This request's own data, rendered by worker ${worker}. No other visitor's page holds it.</p>
  <ul id="trip">${stops.join('')}</ul>
  <h2>Countries <output>${catalog.length}</output></h2>
  <p>Loaded once for both workers. The search reads the page's payload, and fetches nothing.</p>
  <input type="search" placeholder="Country, capital or region" aria-label="Search the countries">
  <ul id="catalog">${countries.join('')}</ul>
</main>
<footer>
  Country data: <a href="https://github.com/mledoze/countries">world-countries</a> by Mohammed Le
  Doze, under the <a href="https://opendatacommons.org/licenses/odbl/1.0/">ODbL 1.0</a>.
</footer>
${payload}
<script type="module" src="/browser.js"></script>
</html>`
}
