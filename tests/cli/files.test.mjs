import assert from 'node:assert/strict'
import { test } from 'node:test'
import { startWithDaemon } from './harness.mjs'

const lines = ['{"id":1,"name":"Curaçao 😀","price":19.990}', '{"id":12345678901234567890}']
const expected = `[${lines}]`

const utf16 = (text) => Buffer.from(text, 'utf16le')
const utf32 = (text) => Buffer.from(Uint32Array.from([...text], (c) => c.codePointAt(0)).buffer)
const ENCODINGS = {
  'UTF-8': Buffer.from,
  'UTF-16LE': utf16,
  'UTF-16BE': (text) => utf16(text).swap16(),
  'UTF-32LE': utf32,
  'UTF-32BE': (text) => utf32(text).swap32(),
}

test('every layout and encoding gives the same rows', async (t) => {
  const { cli } = await startWithDaemon(t)
  const files = {
    compact: expected,
    indented: `\r\n[\r\n\t${lines.join(',\r\n\r\n\t')}\r\n]\r\n`,
    'no last newline': lines.join('\n'),
    'blank lines': `\n \t\n${lines.join('\r\n\r\n')}\n\n`,
    'carriage returns': lines.join('\r'),
    joined: lines.map((line) => `\ufeff${line}\n`).join(''),
  }
  for (const [name, encode] of Object.entries(ENCODINGS)) {
    files[name] = encode(lines.join('\r\n'))
    files[`${name} with a mark`] = encode(`\ufeff${expected}`)
  }
  for (const [name, bytes] of Object.entries(files)) {
    await cli.withInput(bytes).ok('put root', [name], '- --key id')
    assert.equal(await cli.ok('rows root', [name]), expected, name)
  }
})

test('lines that are arrays are rows', async (t) => {
  const { cli } = await startWithDaemon(t)
  for (const [text, options, rows] of [
    ['[1,2]\n[3]\n', [], '[[1,2],[3]]'],
    ['[1,2]\n', [], '[1,2]'],
    ['[1,2]\n', ['--lines'], '[[1,2]]'],
    ['[]', [], '[]'],
  ]) {
    await cli.withInput(text).ok('put root items -', options)
    assert.equal(await cli.ok('rows root items'), rows)
  }
})

test('a bad file gets its line and column, and stores nothing', async (t) => {
  const { cli } = await startWithDaemon(t, ['--max-message-bytes', '64K'])
  await cli.withInput(expected).ok('put root items -')
  for (const [bytes, message] of [
    ['{"id":1}\r\n\r\n  {"é":2,}\r\n', /standard input: expected a key .* line 3, column 10/],
    [utf16('\ufeff[\n  {"😀" 1}\n]'), /expected ':' at line 2, column 8/],
    ['\ufeff[1,]', /expected a value at line 1, column 4/],
    ['[\n{"id":1},\n', /the text ends at line 3, column 1/],
    ['{"id":1}\n{"id":2} {"id":3}', /more text after the value at line 2, column 10/],
    ['{\n  "rows": []\n}', /line 1, column 2\. Rows go in one array, or one on each line/],
    [Buffer.from('{"id":1}\n{"id":"Curaçao"}', 'latin1'), /invalid UTF-8 at line 2, column 12/],
    [utf16('[1,\n"\ud83d"]'), /invalid UTF-16 at line 2, column 2/],
    [utf16('[1]\n').subarray(0, 7), /invalid UTF-16 at line 1, column 4/],
    ['', /it is empty/],
    ['\ufeff \r\n', /it is empty/],
    [`1\n${'['.repeat(512)}${']'.repeat(512)}`, /too_large: .*line 2, column 512/],
    ['{"id":1}\n\n {"id":1}', /invalid_value: standard input: line 3, column 2: .*repeats the key/],
    [' [{"id":"\\",[","a":[1,2]},\n{"id":2},  {}]', /line 2, column 12: .*the key is missing/],
    [`["${'x'.repeat(1 << 20)}"]`, /too_large: .*maxMessageBytes is 65536/],
  ]) {
    await cli.withInput(bytes).fails(1, message, 'put root items - --key id')
  }
  assert.equal(await cli.ok('rows root items'), expected)
})
