/** Something that a `BoundedMap` holds, and that tells it when it grows. */
export class Weighed {
  bytes = 0
  wasUsed = false
  holder: { grow(bytes: number): void } | undefined
  key = ''
  older: Weighed = this
  newer: Weighed = this

  charge(bytes: number): void {
    this.bytes += bytes
    this.holder?.grow(bytes)
  }
}

/** A map within a number of bytes. The oldest item goes first, unless it was used since its last turn. */
export class BoundedMap<Item extends Weighed> {
  bytes = 0
  readonly #items = new Map<string, Item>()
  readonly #ring = new Weighed()

  constructor(
    public maxBytes: number,
    private readonly onEvicted?: (item: Item) => void,
  ) {}

  get size(): number {
    return this.#items.size
  }

  peek(key: string): Item | undefined {
    return this.#items.get(key)
  }

  values(): IterableIterator<Item> {
    return this.#items.values()
  }

  set(key: string, item: Item): void {
    this.delete(key)
    item.key = key
    item.holder = this
    this.#items.set(key, item)
    this.#append(item)
    this.grow(item.bytes)
  }

  delete(key: string): void {
    const item = this.#items.get(key)
    if (!item) return
    this.#items.delete(key)
    this.#unlink(item)
    item.holder = undefined
    this.bytes -= item.bytes
  }

  clear(): void {
    for (const key of this.#items.keys()) this.delete(key)
  }

  grow(bytes: number): void {
    this.bytes += bytes
    // One that could never fit must not push out all the others first.
    const newest = this.#ring.older as Item
    if (this.bytes > this.maxBytes && newest.bytes > this.maxBytes) this.#evict(newest)
    while (this.bytes > this.maxBytes && this.#items.size > 0) {
      const oldest = this.#ring.newer as Item
      if (!oldest.wasUsed) this.#evict(oldest)
      else {
        oldest.wasUsed = false
        this.#unlink(oldest)
        this.#append(oldest)
      }
    }
  }

  #evict(item: Item): void {
    this.delete(item.key)
    this.onEvicted?.(item)
  }

  #append(item: Weighed): void {
    item.older = this.#ring.older
    item.newer = this.#ring
    item.older.newer = this.#ring.older = item
  }

  #unlink(item: Weighed): void {
    item.older.newer = item.newer
    item.newer.older = item.older
    item.older = item.newer = item
  }
}
