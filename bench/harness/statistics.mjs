export function summarize(samples) {
  const sorted = Float64Array.from(samples).sort()
  const at = (share) => sorted[Math.ceil(share * sorted.length) - 1]
  return { median: at(0.5), p99: at(0.99), longest: at(1) }
}

/** The milliseconds that `task` takes. */
export async function timed(task) {
  const start = performance.now()
  await task()
  return performance.now() - start
}
