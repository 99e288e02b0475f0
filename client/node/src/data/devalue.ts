// The build puts devalue itself in this file, since it is published as an ES module only.
import { parse, stringify } from 'devalue'

type Conversions = Record<string, (value: never) => unknown>

export const flatten: (value: unknown, reducers: Conversions) => string = stringify as never
export const unflatten: (text: string, revivers: Conversions) => unknown = parse as never
