export type { StreamOptions } from './page-stream.js'
export { streamToNode, streamToWeb } from './responses.js'
export { createShell, type Shell, type ShellOptions, type ShellResponseOptions } from './shell.js'
