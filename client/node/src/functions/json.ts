import { toJson } from '../data/json.js'

/** `{"input": …}` or `{"result": …}`. An object, so that `undefined` travels too. */
export function encodeField(field: 'input' | 'result', value: unknown, name: string): string {
  if (value === undefined) return '{}'
  return `{"${field}":${toJson(value, `the ${field} of server function`, name)}}`
}
