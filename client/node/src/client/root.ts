import type { Client } from '../types/client.js'
import type { Loader, LoadOptions, RowsLoader } from '../types/data.js'
import type { RequestScope, RootScope } from '../types/scope.js'
import { warnIfIgnored } from '../runtime/warnings.js'
import type { Args, Reading } from '../wire/call.js'
import { decodeMembers, encodeArguments } from '../wire/arguments.js'
import { BaseScope } from './base.js'
import { entryId, rulesAfter } from '../data/rules.js'
import type { Services } from '../request/services.js'

export class Root extends BaseScope implements RootScope {
  readonly client: Client

  constructor(private readonly services: Services) {
    super()
    this.client = services.client
  }

  load<Row>(name: string, loader: RowsLoader<Row>, options?: LoadOptions): Promise<Row[]> {
    return this.pinning((scope) => scope.loadShared(name, loader, options))
  }

  ensure(name: string, loader: RowsLoader<unknown>, options?: LoadOptions): Promise<void> {
    const loading = this.pinning((scope) => scope.ensureShared(name, loader, options))
    return warnIfIgnored(loading, 'root.ensure', this.services.warn)
  }

  loadValue<Value>(key: string, loader: Loader<Value>, options?: LoadOptions): Promise<Value> {
    return this.pinning((scope) => scope.loadSharedValue(key, loader, options))
  }

  /** A scope pins what was loaded, which may expire or be invalidated before it is read. */
  private async pinning<T>(load: (scope: RequestScope) => Promise<T>): Promise<T> {
    const scope = this.client.fork({ label: 'root.load' })
    try {
      return await load(scope)
    } finally {
      void scope.dispose()
    }
  }

  protected write<Result>(method: string, args: Args): Promise<Result> {
    return warnIfIgnored(this.ask<Result>(method, args), `root.${method}`, this.services.warn)
  }

  protected async ask<Result>(
    method: string,
    args: Args,
    reading?: Reading<Result>,
  ): Promise<Result> {
    encodeArguments(method, args).scope = 'root'
    if (method === 'set') this.rememberRules(entryId('value', args.key), args)
    if (method === 'put') this.rememberRules(entryId('collection', args.collection), args)
    const { changes, connection } = this.services
    if (!reading) return changes.send(connection.link, method, args)
    return connection.link.call(method, args, reading)
  }

  private rememberRules(id: string, { secret, omit, pick }: Args): void {
    const { rootRules } = this.services
    rootRules.remember(id, rulesAfter(rootRules.of(id), decodeMembers({ secret, omit, pick })))
  }
}
