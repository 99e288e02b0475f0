const ESCAPES = { '<': '\\u003c', '\u2028': '\\u2028', '\u2029': '\\u2029' }

export const UNSAFE = /[<\u2028\u2029]/g
export const scriptSafeJson = (value) =>
  JSON.stringify(value).replace(UNSAFE, (unsafe) => ESCAPES[unsafe])
