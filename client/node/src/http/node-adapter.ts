// The page cache in front of a node:http listener.
import type { ServerResponse } from 'node:http'
import { Writable } from 'node:stream'
import { isThenable } from '../runtime/promises.js'
import { NOT_FOR_PERSONAL } from './heads.js'
import { type Answer, Pass, type Visit } from './messages.js'
import { addHeader, type NodeRequest } from './node.js'
import { nodeRender } from './node-render.js'
import { rewriteResponse } from './node-rewrite.js'
import { OwnResponse } from './own-response.js'
import type { Router } from './router.js'
import type { NodeApp } from './types.js'

type Next = ((error?: unknown) => void) | undefined

export function nodeAdapter(
  router: Router,
  app: NodeApp,
): (request: NodeRequest, response: ServerResponse, next?: Next) => unknown {
  const unmounted = nodeRender(app)

  function act(decision: Answer | Pass, visit: Visit, response: ServerResponse, next: Next) {
    if (!(decision instanceof Pass)) return send(decision, response)
    const request = visit.original as NodeRequest
    const own = new OwnResponse(router, visit, decision)
    for (const name of own.withheldHeaders()) withhold(request, name)
    rewriteResponse(response, own)
    return own.run(() => app(request, response, next!))
  }

  return (request, response, next) => {
    const { headers } = request
    const target = request.originalUrl ?? request.url!
    const visit: Visit = {
      method: request.method!,
      isEncrypted: (request.socket as { encrypted?: boolean }).encrypted === true,
      host: headers.host ?? (headers[':authority'] as string | undefined),
      target,
      headers,
      original: request,
    }
    const mountPath = next && mountPathOf(request, target)
    const render = next ? nodeRender(app, mountPath) : unmounted
    // Middleware in front has rewritten the URL, perhaps by something that is in no key.
    const decision = next && mountPath === undefined ? new Pass() : router.route(visit, render)
    if (!isThenable(decision)) return act(decision, visit, response, next)
    return decision.then((later) => act(later, visit, response, next))
  }
}

function mountPathOf({ url = '', baseUrl }: NodeRequest, target: string): string | undefined {
  // At the mount path itself, Express adds a slash.
  const rest = target.endsWith(url) ? url : url.replace(/^\/(?=\?|$)/, '')
  const path = target.slice(0, target.length - rest.length)
  const isIntact = target.endsWith(rest) && !path.includes('?') && path === (baseUrl ?? path)
  return isIntact ? path : undefined
}

function withhold(request: NodeRequest, name: string): void {
  delete request.headers[name]
  const raw = request.rawHeaders
  // In place and at the same length, since Node reads `headersDistinct` from it later.
  for (let at = 0; at < raw.length; at += 2) {
    if (raw[at]!.toLowerCase() === name) raw[at] = `x-withheld-${name}`
  }
}

function send({ status, headers, body, isPersonal }: Answer, response: ServerResponse): void {
  if (response.headersSent) {
    // Middleware in front has answered meanwhile. The body's source must hear that it is unwanted.
    if (typeof body === 'function') body(new Writable().destroy())
    return
  }
  const earlier = response.getHeaderNames()
  // Middleware that hooks the head could change headers that other hits share.
  if (earlier.length === 0 && !Object.hasOwn(response, 'writeHead'))
    response.writeHead(status, headers)
  else {
    if (isPersonal) {
      for (const name of earlier) if (NOT_FOR_PERSONAL.test(name)) response.removeHeader(name)
    }
    for (const name in headers) addHeader(response, name, headers[name]!)
    response.writeHead(status)
  }
  if (typeof body === 'function') body(response)
  else response.end(body)
}
