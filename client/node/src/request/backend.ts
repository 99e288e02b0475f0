// Stands in for the daemon for the rest of one request. As there, calls take effect in order, and
// one that waits (`acquire`, or any with `waitMs`) does not hold up those behind it.
import { handled, ScopedError } from '../data/errors.js'
import { decodeMembers } from '../wire/arguments.js'
import type { JournalRecord, Session } from './session.js'
import { type Args, Call } from '../wire/call.js'
import { checkArguments } from './arguments.js'
import { Lookup } from './lookup.js'
import { Methods } from './methods.js'
import { NotYet } from './model.js'
import { replay } from './replay.js'

interface Task {
  call: Call
  args?: Args
  /** Set while the task waits for a loader. */
  loading?: boolean
  timer?: NodeJS.Timeout
  waitIsOver?: boolean
}

export class LocalBackend {
  private readonly methods: Methods
  private readonly queue: Task[] = []
  private readonly waiting = new Set<Task>()

  constructor(journal: readonly JournalRecord[], session: Session, loss: Error) {
    const lookup = new Lookup(session, loss)
    this.methods = new Methods(lookup)
    for (const record of journal) replay(this.methods, record)
    lookup.replaying = false
  }

  execute(call: Call): void {
    this.queue.push({ call })
    this.advance()
  }

  dispose(handle: number): void {
    const call = new Call('dispose', { scope: handle })
    call.local = true
    handled(call.promise)
    this.execute(call)
  }

  /** For when a load has ended, which no call announces. */
  advance(): void {
    for (let task = this.queue[0]; task && !task.loading; task = this.queue[0]) {
      const ended = this.attempt(task)
      if (!ended && task.loading && task.call.method !== 'acquire') break
      this.queue.shift()
      if (!ended) this.waiting.add(task)
    }
    for (const task of this.waiting) {
      if (!task.loading && this.attempt(task)) this.waiting.delete(task)
    }
  }

  /** Whether the call has ended. */
  private attempt(task: Task): boolean {
    const { call } = task
    try {
      const args = (task.args ??= checkArguments(call.method, decode(call)))
      call.succeed(this.methods.run(call.method, args, Boolean(args.waitMs) && !task.waitIsOver))
    } catch (error) {
      if (error instanceof NotYet) {
        this.suspend(task, error.until)
        return false
      }
      call.fail(error)
    }
    clearTimeout(task.timer)
    return true
  }

  private suspend(task: Task, until: Promise<unknown> | undefined): void {
    const resume = (change: Partial<Task>) => {
      Object.assign(task, change)
      this.advance()
    }
    if (!until) {
      task.timer ??= setTimeout(() => resume({ waitIsOver: true }), task.args!.waitMs as number)
      return
    }
    task.loading = true
    until.then(
      () => resume({ loading: false }),
      (error) => {
        if (this.queue[0] === task) this.queue.shift()
        this.waiting.delete(task)
        clearTimeout(task.timer)
        task.call.fail(error)
        this.advance()
      },
    )
  }
}

function decode({ method, args }: Call): Args {
  try {
    return decodeMembers(args)
  } catch {
    // The parser's message would quote the text, which may be a visitor's.
    throw new ScopedError('invalid_value', `${method}: the rawJson text is not JSON`)
  }
}
