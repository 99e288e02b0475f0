// Next also bundles this file for the edge runtime, where the name leads to edge-use-cache.ts.
export { default } from '#next/use-cache'
