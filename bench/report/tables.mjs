// Markdown for the terminal and the page alike.

const digits = (value, count) => Number(value.toPrecision(count)).toLocaleString('en-US')

export const count = (value) => Math.round(value).toLocaleString('en-US')
export const times = (ratio) => `${digits(ratio, 3)}×`
export const duration = (ms) => (ms < 1 ? `${digits(ms * 1000, 3)} µs` : `${digits(ms, 3)} ms`)
export const spread = ({ median, p99 }) => `${duration(median)} (${duration(p99)})`

export function size(bytes) {
  if (bytes >= 1e6) return `${digits(bytes / 1e6, 3)} MB`
  return bytes >= 1e3 ? `${digits(bytes / 1e3, 3)} KB` : `${count(bytes)} bytes`
}

export function table(heading, rows) {
  const widths = heading.map((_, i) => Math.max(...[heading, ...rows].map((row) => row[i].length)))
  const rule = widths.map((width) => '-'.repeat(width))
  const line = (cells) => `| ${cells.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`
  return [heading, rule, ...rows].map(line).join('\n')
}

/** One line for each contender of `inTurns`. */
export function timeTable(title, results) {
  const line = ([label, { median, p99 }]) => [label, duration(median), duration(p99)]
  return table([title, 'Median', 'p99'], Object.entries(results).map(line))
}

export const atMost = (what, measured, goal, format) => ({
  what,
  goal: `at most ${format(goal)}`,
  measured: format(measured),
  met: measured <= goal,
})

export const atLeast = (what, measured, goal, format) => ({
  what,
  goal: `at least ${format(goal)}`,
  measured: format(measured),
  met: measured >= goal,
})

export const asLong = (what, ours, theirs, goal) =>
  atMost(what, ours.median / theirs.median, goal, (ratio) => `${times(ratio)} as long`)

export function asFast(what, ours, theirs, goal) {
  const ratio = theirs.median / ours.median
  return {
    what,
    goal: `at least ${times(goal)} as fast`,
    measured: `${times(ratio)} as fast`,
    met: ratio >= goal,
  }
}

export function targetTable(targets) {
  const line = ({ what, goal, measured, met }) => [what, goal, measured, met ? 'met' : 'missed']
  return table(['Target', 'Goal', 'Measured', 'Result'], targets.map(line))
}
