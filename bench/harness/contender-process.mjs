// The other side of contender.mjs.
import { createHash } from 'node:crypto'

let contender
let steps = 0
let deadline = 0

const commands = {
  async start(file, name, settings) {
    contender = await (await import(`../contenders/${file}.mjs`))[name](settings)
  },

  async output() {
    const value = await contender.output(await contender.run(0))
    return createHash('sha256').update(JSON.stringify(value)).digest('hex')
  },

  async time(ms) {
    const samples = []
    let end
    deadline = performance.now() + ms
    do {
      const start = performance.now()
      const result = contender.run(++steps)
      if (result?.then) await result
      end = performance.now()
      samples.push(end - start)
    } while (end < deadline)
    return samples
  },
}

process.on('message', async ({ command, args }) => {
  if (command === 'interrupt') deadline = 0
  else process.send({ result: await commands[command](...args) })
})
process.on('disconnect', () => process.exit())
