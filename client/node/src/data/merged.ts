/**
 * `{ ...first, ...second }`. On Node 20 a literal that starts with a spread and then adds members
 * gets a hidden class of its own each time, which costs microseconds and slows all that reads it.
 */
export function merged<First extends object | undefined, Second extends object>(
  first: First,
  second: Second,
): Omit<NonNullable<First>, keyof Second> & Second {
  return Object.assign({}, first, second) as never
}
