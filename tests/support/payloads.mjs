/** A parsed `scope` payload: `collections` maps ids to rows, and `queries` maps ids to data. */
export function payloadAt(generatedAt, { collections = {}, queries = {}, ...rest } = {}) {
  return {
    version: 1,
    generatedAt,
    collections: Object.entries(collections).map(([id, rows]) => ({ id, rows })),
    liveQueries: Object.entries(queries).map(([id, data]) => ({
      id,
      data,
      updatedAt: generatedAt,
    })),
    ...rest,
  }
}

/** Text that breaks a page unless it is escaped, or an object unless it is an own key. */
export const HOSTILE_TEXTS = [
  '</script><script>window.injected = true</script>',
  '</ScRiPt ><img src=x onerror="window.injected = true">',
  '<!--<script>',
  '--> ]]> &amp; "\'\\',
  'line\u2028paragraph\u2029',
  '__proto__',
  'constructor',
]
