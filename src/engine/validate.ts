import type { FieldSpec } from '../api/fields.js'
import type { Period } from '../api/period.js'
import { check } from '../api/slips.js'
import type { GroupTable, Table } from '../api/table.js'
import { MICROS_PER_DAY } from '../api/time.js'
import type { Output, Topology } from '../api/topology.js'
import { avroType } from '../state/avro.js'
import { causeOf, PingmillError } from '../util/errors.js'
import { entrySchema } from './state-entry.js'

/** Names go into keys, topics, routes and paths. */
const NAME = /^[a-z][a-z0-9_-]{0,63}$/
const COLUMN = /^[A-Za-z][A-Za-z0-9_]*$/
/** A table's topic is `<app>.<table>`, and the service has topics of these names. */
const RESERVED_TABLES = /^(by-client|deltas|dead-letters|windows|catalog|progress|.*-changelog)$/
const TALLY_KINDS = ['histogram', 'min', 'max', 'commonest']
const HEADER_FIELDS = ['type', 'clientId', 'documentId', 'submitted', 'day', 'country']

function checkName(name: unknown, of: string): void {
  check(
    typeof name === 'string' && NAME.test(name),
    `the name of ${of} must be lower-case letters, digits, - and _, not ${JSON.stringify(name)}`,
  )
}

function checkSchema(schema: Topology['state'], of: string): void {
  check(schema, `${of} needs an Avro schema`)
  try {
    avroType(schema)
  } catch (error) {
    throw new Error(`the schema of ${of} is not valid Avro: ${causeOf(error)}`)
  }
}

function checkPeriod(period: Period, of: string): void {
  check(typeof period?.windowOf === 'function', `the period of ${of} must be days() or weeks()`)
}

function checkWindows(count: unknown, what: string): void {
  check(Number.isInteger(count) && Number(count) > 0 && Number(count) <= 1000, `${what} must be from 1 to 1000`)
}

function checkParts({ name, carried, spans, reach, tallies }: GroupTable): void {
  const of = `table ${name}`
  check(!carried || !(spans ?? tallies), `${of} is carried, so it can have neither spans nor tallies`)
  if (spans ?? reach) {
    check(typeof spans === 'function', `${of} has a reach, so it needs a function spans`)
    checkWindows(reach, `the reach of ${of}, in windows,`)
  }
  for (const [tally, kind] of Object.entries(tallies ?? {})) {
    check(COLUMN.test(tally), `${of} cannot have a tally named ${JSON.stringify(tally)}`)
    check(TALLY_KINDS.includes(kind), `tally ${tally} of ${of} must be one of ${TALLY_KINDS.join(', ')}`)
  }
}

function checkTable(table: Table, topology: Topology): void {
  check(
    table?.kind === 'group' || table?.kind === 'client',
    'each of tables must come from groupTable() or clientTable()',
  )
  checkName(table.name, 'a table')
  const of = `table ${table.name}`
  check(!RESERVED_TABLES.test(table.name), `${of} has a name that pingmill uses for a topic of its own`)
  check(!table.carried || topology.carryOver, `${of} is carried, so the topology needs carryOver`)
  if (table.kind === 'group') {
    check(typeof table.contributes === 'function', `${of} needs a function contributes`)
    check(Array.isArray(table.by) && table.sums.length > 0, `${of} needs a list by, and at least one name in sums`)
    for (const column of [...table.by, ...table.sums])
      check(COLUMN.test(column), `${of} cannot have a column named ${JSON.stringify(column)}`)
    check(!table.by.includes(topology.period.unit), `${of} has its ${topology.period.unit} already; leave it out of by`)
    checkParts(table)
  } else check(typeof table.record === 'function', `${of} needs a function record`)
  checkSchema(table.schema, of)
}

function checkOutput(output: Output, topology: Topology): void {
  checkName(output?.name, 'an output')
  const of = `output ${output.name}`
  checkPeriod(output.period, of)
  check(output.period.days >= topology.period.days, `${of} cannot have a shorter period than its topology`)
  check(
    output.period.closeOf(0) - output.period.days * MICROS_PER_DAY >=
      topology.period.closeOf(0) - topology.period.days * MICROS_PER_DAY,
    `${of} must stay open as long as its topology's windows do; give its period the same openFor`,
  )
  check(typeof output.files === 'function', `${of} needs a function files`)
  check(Array.isArray(output.reads), `${of} must list the tables that it reads`)
  for (const table of output.reads) {
    check(topology.tables.includes(table), `${of} reads a table that is not among the topology's tables`)
    check(table.kind === 'group' || !table.carried, `${of} cannot read ${table.name}, which has no windows`)
  }
}

function checkPositions(field: FieldSpec, name: string): void {
  check(
    field.path.every((step) => typeof step !== 'number' || (Number.isInteger(step) && step >= 0)),
    `a position in the path of field ${name} must be an integer from 0`,
  )
  for (const inner of 'each' in field ? [field.each] : 'fields' in field ? Object.values(field.fields) : [])
    checkPositions(inner, name)
}

function checkTopology(topology: Topology): void {
  checkName(topology.name, 'a topology')
  check(
    Array.isArray(topology.reads) && topology.reads.length > 0,
    "reads must list kinds of ping, such as [{ type: 'main' }]",
  )
  for (const kind of topology.reads)
    check(typeof kind?.type === 'string', "each of reads must be like { type: 'main' }")
  check(typeof topology.fields === 'object' && topology.fields, 'fields must be an object, even if an empty one')
  for (const [name, field] of Object.entries(topology.fields)) {
    check(Array.isArray(field?.path), `field ${name} must come from field.text(), field.integer() or their like`)
    checkPositions(field, name)
    check(!HEADER_FIELDS.includes(name), `every ping has a ${name} already; give the field another name`)
  }
  checkPeriod(topology.period, 'the topology')
  check(typeof topology.fold === 'function', 'it needs a function fold')
  checkSchema(topology.state, 'its state')
  if (topology.carryOver) {
    const { windows, prefer } = topology.carryOver
    checkWindows(windows, 'carryOver.windows')
    check(
      typeof prefer === 'function' && topology.per !== 'ping',
      'carryOver needs a function prefer, and a state per client',
    )
  }
  if (topology.past) {
    checkWindows(topology.past.windows, 'past.windows')
    check(typeof topology.past.add === 'function', 'past needs a function add')
    check(topology.per !== 'ping' && !topology.carryOver, 'past needs a state per client, and no carryOver')
    checkSchema(topology.past.schema && entrySchema(topology), 'its past')
  }
  check(Array.isArray(topology.tables) && topology.tables.length > 0, 'tables must list at least one table')
  for (const table of topology.tables) checkTable(table, topology)
  for (const output of topology.outputs ?? []) checkOutput(output, topology)
}

export function namesIn({ name, tables, outputs = [] }: Topology): string[] {
  return [
    `topology named ${name}`,
    ...tables.map((table) => `table named ${table.name}`),
    ...outputs.map((output) => `output named ${output.name}`),
  ]
}

function checkNamesAreNew(topology: Topology, others: readonly Topology[]): void {
  const taken = new Set(others.flatMap(namesIn))
  for (const name of namesIn(topology)) {
    check(!taken.has(name), `there is already a ${name}`)
    taken.add(name)
  }
}

/** Finds what can be found wrong with a topology before any ping is read. */
export function validateTopology(topology: Topology, others: readonly Topology[] = []): void {
  try {
    checkTopology(topology)
    checkNamesAreNew(topology, others)
  } catch (error) {
    throw new PingmillError(`topology ${topology?.name ?? 'without a name'} cannot be used: ${causeOf(error)}`)
  }
}
