export function inDevelopment(): boolean {
  // Bundlers replace this exact expression. Without one, a browser has no `process`.
  try {
    return process.env.NODE_ENV !== 'production'
  } catch {
    return false
  }
}
