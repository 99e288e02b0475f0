// One output of `next build`: its name, and the pages that it prerendered.
//
// Such a page stands in until it is rendered here, unless it has been revalidated. The daemon may
// forget that, so it is also noted in the build's folder, by empty files.
import { randomUUID } from 'node:crypto'
import {
  accessSync,
  constants,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { sharedClient } from '../index.js'
import { digestOf, MAX_FRESH_MS, orNothing } from './cache-store.js'
import { diskCache, type CacheControl } from './internals.js'

export interface CachedValue {
  kind: string
  headers?: Record<string, unknown>
  revalidate?: number
}

export interface Entry {
  value: CachedValue | null
  lastModified: number
  cacheControl?: CacheControl
}

export interface HandlerOptions {
  dev?: boolean
  /** Absent in a proxy. */
  serverDistDir?: string
  _requestHeaders?: Record<string, unknown>
}

export const tagsOf = (value: CachedValue | null): string[] =>
  String(value?.headers?.['x-next-cache-tags'] ?? '')
    .split(',')
    .filter(Boolean)

/** Tags share 65,536 files. A page that shares one with a revalidated tag is only rendered early. */
const markOfTag = (tag: string): string => digestOf(tag).slice(0, 4)

const builds = new Map<string, Build>()

/** Newer keys have the route's own name before `/$`. */
export const pathOfKey = (key: string): string => key.replace(/^\/[^$]*\/[\da-f]{64}\/\$/, '')

export class Build {
  readonly #marks: string
  readonly #notFound: Set<string>
  readonly #disk
  /** A page of no content, whose age is how long the daemon has known of this build. */
  readonly #beginning: string
  #canMark = true

  /** Given a deployment id, Next makes BUILD_ID a constant, so a build is named by both. */
  static of(options: HandlerOptions, serverDistDir: string): Build {
    const deployment = process.env.NEXT_DEPLOYMENT_ID
    const suffix = deployment ? `@${deployment}` : ''
    let build = builds.get(serverDistDir + suffix)
    if (!build) {
      const folder = join(serverDistDir, '..')
      const id = readFileSync(join(folder, 'BUILD_ID'), 'utf8').trim() + suffix
      builds.set(serverDistDir + suffix, (build = new Build(id, folder, options)))
    }
    return build
  }

  private constructor(
    readonly id: string,
    folder: string,
    options: HandlerOptions,
  ) {
    const manifest = join(folder, 'prerender-manifest.json')
    const { notFoundRoutes } = existsSync(manifest)
      ? JSON.parse(readFileSync(manifest, 'utf8'))
      : ({} as { notFoundRoutes?: string[] })
    this.#notFound = new Set(notFoundRoutes as string[] | undefined)
    const Disk = diskCache<Entry>()
    this.#disk =
      Disk &&
      new Disk({
        ...options,
        _requestHeaders: undefined,
        revalidatedTags: [],
        flushToDisk: false,
        maxMemoryCacheSize: 0,
      })
    this.#marks = join(folder, 'scoped-revalidated')
    this.#write(
      () => (mkdirSync(this.#marks, { recursive: true }), accessSync(this.#marks, constants.W_OK)),
    )
    this.#beginning = `next:beginning:${id}`
    void this.#begin()
  }

  async page(
    key: string,
    context: { kind?: string; isFallback?: boolean },
  ): Promise<Entry | undefined> {
    if (this.#wasNotFound(key)) return this.#lastRender(key)
    const entry = await this.#disk?.get(key, context)
    if (!entry || isFallbackPage(context)) return entry ?? undefined
    const checkTags = tagsOf(entry.value)
    if (this.#isMarked([digestOf(key), ...checkTags.map(markOfTag)])) return undefined
    // Other hosts and scopectl leave no mark here.
    await this.#begin()
    const known = await orNothing(() =>
      sharedClient().pages.get(this.#beginning, { checkTags, peek: true }),
    )
    return known?.state === 'miss' ? undefined : entry
  }

  async noteRender(key: string, context: object, entry: Entry): Promise<void> {
    const mark = digestOf(key)
    if (this.#wasNotFound(key)) {
      const path = join(this.#marks, mark)
      const draft = `${path}.${randomUUID()}`
      return this.#write(
        () => (writeFileSync(draft, JSON.stringify(entry)), renameSync(draft, path)),
      )
    }
    if (!this.#isMarked([mark]) && (await this.#disk?.get(key, context))) this.#mark([mark])
  }

  noteRevalidation(tags: readonly string[]): void {
    this.#mark(tags.map(markOfTag))
  }

  /** Next would answer a miss of such a page with the build's 404, so its mark holds the page. */
  async #lastRender(key: string): Promise<Entry> {
    const text = await readFile(join(this.#marks, digestOf(key)), 'utf8').catch(() => undefined)
    return text ? (JSON.parse(text) as Entry) : { value: null, lastModified: 0 }
  }

  #wasNotFound(key: string): boolean {
    const path = pathOfKey(key)
    return this.#notFound.has(path) || (path === '/index' && this.#notFound.has('/'))
  }

  #begin(): Promise<unknown> {
    return orNothing(async () => {
      const { pages } = sharedClient()
      if ((await pages.get(this.#beginning)).state === 'hit') return
      await pages.put(this.#beginning, '', { ttlMs: MAX_FRESH_MS, public: true })
    })
  }

  #isMarked(marks: string[]): boolean {
    return !this.#canMark || marks.some((mark) => existsSync(join(this.#marks, mark)))
  }

  #mark(marks: string[]): void {
    this.#write(() => marks.forEach((mark) => writeFileSync(join(this.#marks, mark), '')))
  }

  /** Where nothing can be noted, every page counts as revalidated. */
  #write(task: () => void): void {
    try {
      task()
    } catch {
      this.#canMark = false
    }
  }
}

/** The Pages Router's `fallback: true` page holds no data, and only a build can make it. */
export const isFallbackPage = (context: { kind?: string; isFallback?: boolean }): boolean =>
  context.kind === 'PAGES' && Boolean(context.isFallback)
