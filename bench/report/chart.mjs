// Median times as bars on one logarithmic axis, in a panel for each size.
import { duration } from './tables.mjs'

const WIDTH = 760
const AXIS_START = 220
const AXIS_END = 690
const ROW = 18
const TOP = 56
const COLORS = { scoped: '#0b7285', Redis: '#c2410c', other: '#868e96' }

const text = (x, y, content, attributes = '') =>
  `<text x="${x}" y="${y}"${attributes && ` ${attributes}`}>${content}</text>`

/** `panels` is [{title, results: {label: {median}}}]. */
export function drawChart(title, panels) {
  const medians = panels.flatMap(({ results }) => Object.values(results).map((r) => r.median))
  const lowest = Math.floor(Math.log10(Math.min(...medians)))
  const highest = Math.ceil(Math.log10(Math.max(...medians)))
  const xOf = (ms) =>
    Math.round(
      AXIS_START + ((Math.log10(ms) - lowest) / (highest - lowest)) * (AXIS_END - AXIS_START),
    )

  const bars = []
  let y = TOP
  for (const panel of panels) {
    bars.push(text(16, (y += ROW), panel.title, 'font-weight="bold"'))
    for (const [label, { median }] of Object.entries(panel.results)) {
      const color = COLORS[label.split(',')[0]] ?? COLORS.other
      const width = xOf(median) - AXIS_START
      bars.push(
        text(AXIS_START - 8, (y += ROW), label, 'text-anchor="end"'),
        `<rect x="${AXIS_START}" y="${y - 11}" width="${width}" height="13" fill="${color}"/>`,
        text(xOf(median) + 6, y, duration(median)),
      )
    }
    y += ROW / 2
  }

  const grid = []
  for (let power = lowest; power <= highest; power++) {
    const x = xOf(10 ** power)
    grid.push(
      `<path d="M${x} ${TOP}V${y}" stroke="#dee2e6"/>`,
      text(x, TOP - 6, duration(10 ** power), 'text-anchor="middle" fill="#495057"'),
    )
  }

  const height = y + ROW / 2
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}"` +
      ' role="img" font-family="sans-serif" font-size="12" fill="#212529">',
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(16, 24, title, 'font-size="14" font-weight="bold"'),
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n')
}
