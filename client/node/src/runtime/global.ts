const symbols: Record<string, symbol> = {}

/**
 * One value for the whole process. ESM, CommonJS, bundlers and hot reload each load their own copy
 * of this package, so state that they must agree on cannot live in a module.
 */
export function processWide<T>(name: string, create: () => T): T {
  const slots = globalThis as Record<symbol, unknown>
  return (slots[(symbols[name] ??= Symbol.for(`scoped-ssr.${name}`))] ??= create()) as T
}
