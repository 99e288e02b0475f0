/** `{"input": …}` or `{"result": …}`. An object, so that `undefined` travels too. */
export function encodeField(name: 'input' | 'result', value: unknown): string {
  return JSON.stringify({ [name]: value })
}
