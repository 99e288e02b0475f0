const payload = JSON.parse(document.getElementById('payload').textContent)
const { rows } = payload.collections.find(({ id }) => id === 'catalog')

document.querySelector('input').addEventListener('input', ({ target }) => {
  const sought = target.value.trim().toLowerCase()
  const matches = ({ name, capital, region }) =>
    [name.common, region, ...capital].some((text) => text.toLowerCase().includes(sought))
  const found = new Set(rows.filter(matches).map((row) => row.cca3))
  for (const card of document.getElementById('catalog').children) {
    card.hidden = !found.has(card.dataset.code)
  }
  document.querySelector('output').value = found.size
})
