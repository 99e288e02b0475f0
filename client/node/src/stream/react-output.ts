import { Writable } from 'node:stream'
import type { ReactNode } from 'react'
import { renderToPipeableStream, type RenderToPipeableStreamOptions } from 'react-dom/server'

const DOCUMENT_END = Buffer.from('</body></html>')

/** React 18 sends the unused end of its buffer, as NULs, when a character does not fit there. */
function withoutPadding(piece: Buffer): Buffer {
  let end = piece.length
  while (end > piece.length - 3 && piece[end - 1] === 0) end--
  return piece.subarray(0, end)
}

/**
 * Collects what React renders. React writes in pieces that cut through tags, but it writes a whole
 * shell or segment without yielding. So whatever `take` gives ends at a safe place for a script.
 */
export class ReactOutput {
  /** Settles when the first HTML can be taken. Rejects if there will be none. */
  readonly ready: Promise<void>
  ended = false
  /** Why React stopped without finishing the page. */
  failure: Error | undefined
  /** A document's closing tags, held back so that the last chunk stays inside the body. */
  closing: Uint8Array[] = []
  readonly abort: (reason: unknown) => void
  #pieces: Buffer[] = []

  constructor(
    element: ReactNode,
    options: RenderToPipeableStreamOptions,
    allAtOnce: boolean,
    onChange: () => void,
  ) {
    let begin!: () => void
    let fail!: (error: unknown) => void
    // Not at `onShellReady`: React 19 may then still wait for a boundary that holds the <head>.
    this.ready = new Promise<void>((resolve, reject) => {
      begin = resolve
      fail = reject
    })
    const end = (failure?: Error) => {
      this.ended = true
      this.failure = failure
      if (failure) fail(failure)
      else begin()
      onChange()
    }
    const sink = new Writable({
      highWaterMark: Number.MAX_SAFE_INTEGER,
      autoDestroy: false,
      write: (piece: Buffer, _encoding, done) => {
        this.#pieces.push(withoutPadding(piece))
        begin()
        onChange()
        done()
      },
      final: (done) => {
        end()
        done()
      },
    }).on('error', end)

    let hasShell = false
    const start = () => queueMicrotask(() => stream.pipe(sink))
    const stream = renderToPipeableStream(element, {
      // Past this size React would move even a finished boundary behind a script.
      ...(allAtOnce && { progressiveChunkSize: Infinity }),
      ...options,
      onShellReady() {
        hasShell = true
        if (!allAtOnce) start()
      },
      onAllReady: () => allAtOnce && hasShell && start(),
      onShellError: fail,
    })
    this.abort = (reason) => {
      // React 18 does not call `onShellError` for an abort.
      if (!hasShell) fail(reason)
      stream.abort(reason)
    }
  }

  get hasHtml(): boolean {
    return this.#pieces.length > 0
  }

  take(): Buffer {
    const html = Buffer.concat(this.#pieces.splice(0))
    if (!html.subarray(-DOCUMENT_END.length).equals(DOCUMENT_END)) return html
    this.closing = [DOCUMENT_END]
    return html.subarray(0, -DOCUMENT_END.length)
  }
}
