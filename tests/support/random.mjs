/** A seeded source of choices for property tests (xorshift32). */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1
  const below = (bound) => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (state >>> 0) % bound
  }
  return {
    below,
    chance: (percent) => below(100) < percent,
    oneOf: (choices) => choices[below(choices.length)],
    listOf: (longest, make) => Array.from({ length: below(longest + 1) }, (_, i) => make(i)),
  }
}
