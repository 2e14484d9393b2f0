// Reads each topology's section of a ping, also of one that was decoded before the topologies changed.

import stringify from 'fast-json-stable-stringify'
import { type FieldSpec, type Fields, field } from '../api/fields.js'
import type { Ping, PingHeader } from '../api/ping.js'
import { DOUBLE, NULL, WHOLE } from '../kernels/scanner/block-layout.js'
import { propertyKey } from '../util/text.js'
import { varintAt } from './block.js'

/** The fields that each topology reads, in the order in which a block holds them. */
export type BlockSchema = readonly { readonly name: string; readonly fields: Fields }[]

/** For each running topology, its section of a block's pings; undefined if the block was written without it. */
export type Sections = readonly ({ readonly number: number; readonly read: SectionReader } | undefined)[]

/** Builds the object that a topology sees from its section, which starts with the country. */
type SectionReader = (bytes: Buffer, at: number, strings: readonly string[], header: PingHeader) => Ping

type Values = Record<string, unknown>
type Entry = readonly [string, unknown]

function lastOfEachKey(entries: readonly Entry[]): Entry[] {
  return [...new Map(entries)].filter(([, value]) => value !== null)
}

const READ_CODE = `code = bytes[at++];
  if (code > 127) { code = varintAt(bytes, at - 1); while (bytes[at++] > 127); }`

/** The source code that reads a field into a new variable, and moves `at` past it. The names that it adds start with that one's. */
function sourceFor(spec: FieldSpec, name: string): string {
  switch (spec.kind) {
    case 'flag':
    case 'exists':
      return `const ${name} = FLAGS[bytes[at++]];`
    case 'text':
      return `${READ_CODE} const ${name} = code === ${NULL} ? null : strings[code - 1];`
    case 'object': {
      const { reading, properties } = membersFor(spec.fields, name)
      return `let ${name} = null; if (bytes[at++] !== ${NULL}) { ${reading} ${name} = { ${properties} }; }`
    }
    case 'entries':
    case 'items':
      return listFor(spec.kind, spec.each, name)
    default:
      return `${READ_CODE} const ${name} =
        code === ${DOUBLE} ? bytes.readDoubleLE((at += 8) - 8) : code === ${NULL} ? null : code - ${WHOLE};`
  }
}

function membersFor(fields: Fields, name: string): { readonly reading: string; readonly properties: string } {
  const members = Object.entries(fields)
  return {
    reading: members.map(([, spec], at) => sourceFor(spec, `${name}_${at}`)).join('\n'),
    properties: members.map(([key], at) => `${propertyKey(key)}: ${name}_${at}`).join(', '),
  }
}

/** A list is made at its full length, since an array that grows takes room for 17. */
function listFor(kind: 'entries' | 'items', each: FieldSpec, name: string): string {
  const [key, value] = [`${name}_key`, `${name}_value`]
  return `${READ_CODE}
    let ${name} = new Array(code >> 1);
    {
      const mayRepeat = (code & 1) === 1;
      let used = 0;
      for (let left = code >> 1; left > 0; left--) {
        ${kind === 'entries' ? sourceFor(field.text(), key) : ''}
        ${sourceFor(each, value)}
        if (${value} !== null || mayRepeat) ${name}[used++] = ${kind === 'entries' ? `[${key}, ${value}]` : value};
      }
      if (used < ${name}.length) ${name}.length = used;
      if (mayRepeat) ${name} = lastOfEachKey(${name});
    }`
}

/**
 * The function is generated, because an object literal with fixed keys is several times as fast as adding keys in a
 * loop, and gives the topology objects of one shape. It makes no call for a usual field, as V8 would inline only a few.
 */
function sectionReaderFor(fields: Fields): SectionReader {
  const { reading, properties } = membersFor(fields, 'field')
  const code = `return function readSection(bytes, at, strings, { type, app, clientId, documentId, submitted }) {
    let code;
    ${sourceFor(field.text(), 'country')}
    ${reading}
    const day = Math.floor(submitted / 86_400_000_000);
    return { type, app, clientId, documentId, submitted, day, country, ${properties} };
  }`
  return new Function('FLAGS', 'varintAt', 'lastOfEachKey', code)([null, false, true], varintAt, lastOfEachKey)
}

const sectionReaders = new WeakMap<Fields, SectionReader>()

/** Gives one function for all blocks, so that it is optimised once. */
function sharedSectionReader(fields: Fields): SectionReader {
  const read = sectionReaders.get(fields) ?? sectionReaderFor(fields)
  sectionReaders.set(fields, read)
  return read
}

function conformValue(value: unknown, from: FieldSpec | undefined, to: FieldSpec): unknown {
  const isOfKind = from?.kind === to.kind || (from?.kind === 'integer' && to.kind === 'count')
  if (!from || !isOfKind || stringify(from.path) !== stringify(to.path))
    return 'each' in to ? [] : to.kind === 'exists' ? false : null
  if ('fields' in to && 'fields' in from) return value && conform(value as Values, from.fields, to.fields)
  if (!('each' in to && 'each' in from)) return value
  const each = (item: unknown): unknown => conformValue(item, from.each, to.each)
  if (to.kind === 'items') return (value as unknown[]).map(each).filter((item) => item !== null)
  return (value as [string, unknown][]).map(([key, item]) => [key, each(item)]).filter(([, item]) => item !== null)
}

/** A field that was not read when the ping was decoded counts as absent. */
function conform(values: Values, from: Fields, to: Fields): Values {
  const conformed = Object.entries(to).map(([name, spec]) => [
    name,
    conformValue(values[name], Object.hasOwn(from, name) ? from[name] : undefined, spec),
  ])
  return Object.fromEntries(conformed)
}

export function blockSchemaOf(topologies: BlockSchema): BlockSchema {
  return topologies.map(({ name, fields }) => ({ name, fields }))
}

/** For blocks that were written for these same projections. */
export function sectionsOf(projections: readonly { readonly fields: Fields }[]): Sections {
  return projections.map(({ fields }, number) => ({ number, read: sharedSectionReader(fields) }))
}

/** For blocks that were `written` under one schema and are read under another. Topologies are matched by name. */
export function sectionsAcross(written: BlockSchema, running: BlockSchema): Sections {
  return running.map(({ name, fields }) => {
    const number = written.findIndex((entry) => entry.name === name)
    if (number < 0) return undefined
    const from = written[number].fields
    if (JSON.stringify(from) === JSON.stringify(fields)) return { number, read: sharedSectionReader(fields) }
    const readAsWritten = sectionReaderFor(from)
    const read: SectionReader = (...section) => {
      const view = readAsWritten(...section)
      return { ...view, ...conform(view, from, fields) }
    }
    return { number, read }
  })
}
