const numbersOf = (version: string) => version.split('.').map((part) => parseInt(part, 10) || 0)

/** npm would refuse to install beside a peer that is out of range, so each adapter checks its own. */
export function requireVersion(
  adapter: string,
  peer: string,
  found: string | undefined,
  least: string,
): void {
  const have = numbersOf(found ?? least)
  const differs = numbersOf(least)
    .map((number, at) => (have[at] ?? 0) - number)
    .find(Boolean)
  // Experimental builds are numbered 0.0.0.
  if ((differs ?? 0) >= 0 || found!.startsWith('0.0.0')) return
  throw new Error(
    `scoped-ssr/${adapter} needs ${peer} ${least} or later, and ${found} is installed`,
  )
}
