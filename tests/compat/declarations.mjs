// Lists what a package's type declarations offer, one line for each name, member and choice.
import { join } from 'node:path'
import ts from 'typescript'

const MODES = { import: ts.ModuleKind.ESNext, require: ts.ModuleKind.CommonJS }
const OPTIONS = { module: ts.ModuleKind.NodeNext, strict: true, types: ['node'] }
const MAX_DEPTH = 3

/** Lines such as `import scoped-ssr ConnectOptions.socket`. */
export function declaredSurface(packageRoot, entries) {
  const files = declarationFiles(packageRoot, entries)
  const program = ts.createProgram([...new Set(files.values())], OPTIONS)
  const checker = program.getTypeChecker()
  const lines = new Set()
  const isOurs = ({ declarations = [] }) =>
    declarations.some((node) => node.getSourceFile().fileName.includes('/client/node/dist/'))

  // By structure and never by a type's name, so that moving or renaming an inner type is no change.
  function describe(path, type, depth) {
    lines.add(path)
    for (const part of type.isUnion() ? type.types : [type]) {
      if (part.isStringLiteral()) lines.add(`${path} = ${JSON.stringify(part.value)}`)
      if (depth === MAX_DEPTH) continue
      for (const member of part.getProperties().filter(isOurs)) {
        if (member.name.startsWith('__')) continue
        describe(`${path}.${member.name}`, checker.getTypeOfSymbol(member), depth + 1)
      }
      for (const { parameters } of part.getCallSignatures()) {
        parameters.forEach((parameter, i) => {
          describe(`${path}(${i})`, checker.getTypeOfSymbol(parameter), depth + 1)
        })
      }
    }
  }

  for (const [entry, file] of files) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file))
    for (const exported of checker.getExportsOfModule(module)) {
      const isAlias = exported.flags & ts.SymbolFlags.Alias
      const symbol = isAlias ? checker.getAliasedSymbol(exported) : exported
      const path = `${entry} ${exported.name}`
      if (symbol.flags & ts.SymbolFlags.Value) describe(path, checker.getTypeOfSymbol(symbol), 0)
      if (symbol.flags & ts.SymbolFlags.Type) {
        describe(path, checker.getDeclaredTypeOfSymbol(symbol), 0)
      }
    }
  }
  return lines
}

/** The file that TypeScript finds for each entry point under each set of conditions. */
function declarationFiles(packageRoot, entries) {
  const files = new Map()
  const from = join(packageRoot, 'app.ts')
  for (const [way, mode] of Object.entries(MODES)) {
    for (const customConditions of [[], ['browser']]) {
      const options = { ...OPTIONS, customConditions }
      for (const entry of entries) {
        const found = ts.resolveModuleName(entry, from, options, ts.sys, undefined, undefined, mode)
        const label = `${[way, ...customConditions]} ${entry}`
        if (found.resolvedModule?.extension !== '.d.ts') throw new Error(`no types for ${label}`)
        files.set(label, found.resolvedModule.resolvedFileName)
      }
    }
  }
  return files
}
