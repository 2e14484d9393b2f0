// Generates the functions that write one topology's view of a ping as cells and read it back. Fixed property names
// make them several times as fast as a walk over the fields, and give the topology objects of one shape.
import { dayOfMicros } from '../../engine/calendar.js'
import type { FieldSpec, Fields } from '../../ping/fields.js'
import type { Ping, PingHeader } from '../../ping/ping.js'
import type { CellReader, CellWriter } from './cells.js'

export type ViewWriter = (cells: CellWriter, view: Ping) => void
export type ViewReader = (cells: CellReader, header: PingHeader) => Ping

const scalarOf = ({ kind }: FieldSpec): string => (kind === 'text' || kind === 'flag' ? kind : 'number')

function writeMembers(fields: Fields, object: string, depth: number): string {
  return Object.entries(fields)
    .map(([name, spec]) => writeValue(spec, `${object}[${JSON.stringify(name)}]`, depth))
    .join('\n')
}

function writeValue(spec: FieldSpec, value: string, depth: number): string {
  const inner = `value${depth}`
  if (spec.kind === 'object') {
    const members = writeMembers(spec.fields, inner, depth + 1)
    return `{ const ${inner} = ${value}; cells.count(${inner} === null ? 0 : 1); if (${inner} !== null) { ${members} } }`
  }
  if (!('each' in spec)) return `cells.${scalarOf(spec)}(${value});`
  const element =
    spec.kind === 'items'
      ? writeValue(spec.each, inner, depth + 1)
      : `cells.text(${inner}[0]); ${writeValue(spec.each, `${inner}[1]`, depth + 1)}`
  return `cells.count(${value}.length); for (const ${inner} of ${value}) { ${element} }`
}

export function viewWriterFor(fields: Fields): ViewWriter {
  return new Function('cells', 'view', `cells.text(view.country); ${writeMembers(fields, 'view', 0)}`) as ViewWriter
}

export function viewReaderFor(fields: Fields): ViewReader {
  const helpers: string[] = []
  // In a literal, a plain "__proto__" key would set the prototype.
  const keyFor = (name: string): string => (name === '__proto__' ? '["__proto__"]' : JSON.stringify(name))
  const members = (of: Fields): string =>
    Object.entries(of)
      .map(([name, spec]) => `${keyFor(name)}: ${value(spec)}`)
      .join(', ')
  const value = (spec: FieldSpec): string => {
    if (spec.kind === 'object') return `(cells.count() === 0 ? null : { ${members(spec.fields)} })`
    if (!('each' in spec)) return `cells.${scalarOf(spec)}()`
    const element = spec.kind === 'items' ? value(spec.each) : `[cells.text(), ${value(spec.each)}]`
    const name = `list${helpers.length}`
    helpers.push(`function ${name}(cells) {
      const list = []
      for (let left = cells.count(); left > 0; left--) list.push(${element})
      return list
    }`)
    return `${name}(cells)`
  }
  const own = members(fields)
  const code = `${helpers.join('\n')}
    return (cells, { type, clientId, documentId, submitted }) =>
      ({ type, clientId, documentId, submitted, day: dayOfMicros(submitted), country: cells.text(), ${own} })`
  return new Function('dayOfMicros', code)(dayOfMicros)
}
