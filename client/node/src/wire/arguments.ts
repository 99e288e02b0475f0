import type { Args } from '../data/arguments.js'
import { encodeValue, JsonText } from '../data/text.js'

/**
 * Turns users' values and structured options into JSON text, in place. That checks them, and
 * leaves the request with nothing that the caller can still change. Unknown options stay, for the
 * daemon to refuse by name.
 */
export function encodeArguments(method: string, args: Args): Args {
  for (const name in args) {
    const given = args[name]
    const isScalar = typeof given !== 'object'
    const isUsers =
      name === 'value' ||
      name === 'data' ||
      name === 'rows' ||
      name === 'entries' ||
      name === 'meta' ||
      name === 'metaVersion'
    if (isScalar ? !isUsers : given instanceof JsonText) continue
    if (name === 'value' && method === 'set') {
      args.value = encodeValue(given, 'value', args.key)
    } else if (name === 'rows' || name === 'entries') {
      args[name] = encodeValue(
        given,
        name === 'rows' ? 'rows of' : 'entries of',
        args.collection ?? args.id,
      )
    } else if (name === 'data' && args.error === undefined) {
      args.data = encodeValue(given, 'data of', args.id)
    } else if (given === undefined || given === null) {
      args[name] = undefined
    } else if (method === 'put' && (name === 'meta' || name === 'metaVersion')) {
      args[name] = encodeValue(given, `${name} of`, args.collection)
    } else if (typeof given === 'object' && name !== 'script' && name !== 'have') {
      args[name] = encodeValue(given, name)
    }
  }
  return args
}
