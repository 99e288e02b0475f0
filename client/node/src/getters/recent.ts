/** A memo that forgets its least recently used values past a limit, except those still `inUse`. */
export class Recent<Key, Value> {
  readonly #values = new Map<Key, Value>()

  constructor(
    readonly inUse: (value: Value) => boolean = () => false,
    readonly limit = 1000,
  ) {}

  obtain(key: Key, create: () => Value): Value {
    const value = this.#values.get(key) ?? create()
    this.#values.delete(key)
    for (const [oldKey, old] of this.#values) {
      if (this.#values.size < this.limit) break
      if (!this.inUse(old)) this.#values.delete(oldKey)
    }
    this.#values.set(key, value)
    return value
  }

  delete(key: Key): void {
    this.#values.delete(key)
  }
}
