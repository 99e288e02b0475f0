// Next also bundles this file for the edge runtime, where the name leads to edge-route-cache.ts.
export { default } from '#next/route-cache'
