'use client'
import { createContext, version, type Context } from 'react'
import { requireVersion } from '../data/versions.js'
import { processWide } from '../runtime/global.js'
import type { GetterScope } from '../getters/types.js'

// What came with React 18 is read off its namespace, so that an older one gets as far as this.
requireVersion('react', 'react', version, '18')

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
