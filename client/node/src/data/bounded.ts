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

/**
 * A map within a number of bytes. It evicts by SIEVE: a hand goes round from old to new and spares
 * what was used since it last came by, so a crawl pushes out only its own items.
 */
export class BoundedMap<Item extends Weighed> {
  bytes = 0
  readonly #items = new Map<string, Item>()
  readonly #ring = new Weighed()
  #hand: Weighed = this.#ring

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
      const item = this.#hand
      this.#hand = item.newer
      if (item.wasUsed) item.wasUsed = false
      else if (item !== this.#ring) this.#evict(item as Item)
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
    if (this.#hand === item) this.#hand = item.newer
    item.older.newer = item.newer
    item.newer.older = item.older
    item.older = item.newer = item
  }
}
