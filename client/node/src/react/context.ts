'use client'
import { createContext, type Context } from 'react'
import { processWide } from '../runtime/global.js'
import type { GetterScope } from '../getters/types.js'

type ScopeContext = Context<GetterScope | undefined>

let known: ScopeContext | undefined

/** One for each copy of React, shared by every copy of this package that uses that React. */
export function scopeContext(): ScopeContext {
  if (known) return known
  const contexts = processWide('react-contexts', () => new WeakMap<object, ScopeContext>())
  const context = contexts.get(createContext) ?? createContext<GetterScope | undefined>(undefined)
  contexts.set(createContext, context)
  return (known = context)
}
