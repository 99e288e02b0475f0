'use client'
import { createElement, type ReactElement, type ReactNode, Suspense, useContext } from 'react'
import { prerenderContext } from './context.js'

export interface PersonalProps {
  /** Stands in the shell until the visitor's own part has come. */
  fallback?: ReactNode
  children?: ReactNode
}

function LeftForVisitor({ children }: PersonalProps): ReactNode {
  const prerender = useContext(prerenderContext())
  if (prerender) throw prerender.postpone()
  return children
}

/**
 * Marks what differs by visitor. A shell leaves it out, and it is rendered for each response.
 * Anywhere else it is a `Suspense` boundary.
 *
 *     <Personal fallback={<p>…</p>}><Cart /></Personal>
 */
export function Personal({ fallback, children }: PersonalProps): ReactElement {
  return createElement(Suspense, { fallback }, createElement(LeftForVisitor, null, children))
}
