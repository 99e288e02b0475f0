/**
 * As a WeakMap, but each value is a hidden property of its key. A WeakMap's value that refers to
 * its key outlives the young collections, which would move every request to the old heap.
 */
export class Attached<Key extends object, Value> {
  readonly #symbol = Symbol()

  get(key: Key): Value | undefined {
    return (key as Record<symbol, Value | undefined>)[this.#symbol]
  }

  has(key: Key): boolean {
    return this.get(key) !== undefined
  }

  set(key: Key, value: Value): void {
    ;(key as Record<symbol, Value>)[this.#symbol] = value
  }
}
