/** Those who hear of the changes to one piece of data. */
export class Listeners<Args extends unknown[] = []> extends Set<(...args: Args) => void> {
  /** Returns the function that stops it. */
  subscribe(listener: (...args: Args) => void): () => void {
    this.add(listener)
    return () => void this.delete(listener)
  }

  notify(...args: Args): void {
    // A copy, since a listener may subscribe another.
    for (const listener of [...this]) listener(...args)
  }
}
