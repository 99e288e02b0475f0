// One request's dealings with the daemon: a managed scope and its descendants. The calls that the
// daemon has answered are the journal; nothing is parsed or built from it unless the link is lost,
// when a local backend replays it and takes the calls that were in flight, and all later ones.
import { LocalBackend } from './backend.js'
import { type Args, Call } from '../wire/call.js'
import type { Link } from '../wire/link.js'
import type { Services } from './services.js'
import type { SharedLoad } from '../loading/shared.js'

const MAX_JOURNAL_BYTES = 128 * 1024 * 1024
const BYTES_PER_RECORD = 512

export interface JournalRecord {
  readonly method: string
  readonly args: Args
  readonly reply: unknown
}

export class Session {
  readonly link: Link
  loads: Map<string, SharedLoad> | undefined
  /** Writes that may yet fail. */
  unanswered = 0
  /** The first write that failed, in any of the scopes. */
  failure: { error: unknown } | undefined
  /** Undefined once it has outgrown its bound. */
  private journal: JournalRecord[] | undefined = []
  private journalBytes = 0
  private backend: LocalBackend | undefined

  constructor(
    readonly services: Services,
    /** That of the managed scope. */
    readonly handle: number,
  ) {
    this.link = services.connection.link
  }

  call<Result>(method: string, args: Args): Promise<Result> {
    const call = new SessionCall<Result>(this, method, args)
    this.link.send(call)
    return call.promise
  }

  record(call: SessionCall<unknown>): void {
    this.journalBytes += call.bytes + BYTES_PER_RECORD
    if (this.journalBytes > MAX_JOURNAL_BYTES) this.journal = undefined
    this.journal?.push(call)
  }

  continueLocally(call: Call, loss: Error): void {
    if (!this.backend) {
      if (!this.journal) return call.fail(loss)
      const journal = this.journal
      this.journal = undefined
      try {
        this.backend = new LocalBackend(journal, this, loss)
      } catch {
        // A buffer that the caller was handed has been changed: what was shipped is not known.
        return call.fail(loss)
      }
    }
    call.local = true
    this.backend.execute(call)
  }

  /** Calls that wait in the local backend cannot see a load end. */
  loadEnded(): void {
    this.backend?.advance()
  }

  dispose(handle: number): void {
    this.link.notify('dispose', { scope: handle })
    this.backend?.dispose(handle)
  }
}

export class SessionCall<Result> extends Call<Result> implements JournalRecord {
  reply: unknown

  constructor(
    protected readonly session: Session,
    ...call: ConstructorParameters<typeof Call<Result>>
  ) {
    super(call[0], call[1], call[2])
  }

  override succeed(reply: unknown): void {
    if (!this.local) {
      if (this.method === 'serialize') this.bytes = 0
      else this.reply = reply
      this.session.record(this)
    }
    super.succeed(reply)
  }

  override orphan(loss: Error): void {
    this.session.continueLocally(this, loss)
  }
}
