// The little of Next that this folder calls, so that building the package does not need Next.
declare module 'next/headers.js' {
  export function headers(): Promise<object>
}
declare module 'next/server.js' {
  export function after(task: () => unknown): void
  export function connection(): Promise<void>
}
