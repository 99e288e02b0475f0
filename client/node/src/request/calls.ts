// The calls of a request that need no await, because a failure stays on their scope.
import { handled } from '../data/errors.js'
import { observe } from '../runtime/warnings.js'
import type { Args, Reading } from '../wire/call.js'
import type { LiveScope } from '../client/request.js'
import { SessionCall } from './session.js'

export class Write<Result> extends SessionCall<Result> {
  constructor(
    private readonly scope: LiveScope,
    method: string,
    args: Args,
    reading?: Reading<Result>,
  ) {
    super(scope.session, method, args, reading)
    this.session.unanswered++
  }

  override succeed(reply: unknown): void {
    this.session.unanswered--
    super.succeed(reply)
  }

  override fail(error: unknown): void {
    this.session.unanswered--
    this.scope.noteFailure(error)
    handled(this.promise)
    super.fail(error)
  }
}

/** A query that ships its result is a read to a caller who listens, and otherwise a write. */
export class ShippedQuery<Result> extends SessionCall<Result> {
  readonly outcome = observe(this.promise)
  error: unknown

  constructor(
    private readonly scope: LiveScope,
    args: Args,
    reading: Reading<Result>,
  ) {
    super(scope.session, 'query', args, reading)
  }

  override fail(error: unknown): void {
    this.error = error
    ;(this.scope.failedQueries ??= []).push(this)
    super.fail(error)
  }
}
