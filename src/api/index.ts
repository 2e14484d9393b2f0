// All that a topology imports. Nothing here knows how it is run.
export { PingmillError } from '../util/errors.js'
export { type Sum, times } from '../util/exact-sum.js'
export { compareText, counted, withCommas } from '../util/text.js'
export { type Field, type Fields, field, type ValuesOf } from './fields.js'
export { csv, json, type OutputFile, parquet, pathPart } from './output-files.js'
export { days, type Period, type Window, weeks } from './period.js'
export { DUMP_2014, type Ping, type PingKind } from './ping.js'
export { Rows } from './rows.js'
export { type AvroSchema, bundledSchema } from './schema.js'
export { clients, commonest, items, max, mean, min, pings, quantiles, ratio, sum } from './summary/measures.js'
export { summarize } from './summary/summarize.js'
export { computed, each, envelope, type Value } from './summary/values.js'
export {
  clientTable,
  groupTable,
  type Row,
  type RowOf,
  type Table,
  type TableDescription,
  type ValueColumn,
} from './table.js'
export { quantileOf, type Tally } from './tally.js'
export { compactDate, type Day, isoDate, MICROS_PER_DAY, parseDate, parseTimestamp, sundayOnOrBefore } from './time.js'
export { defineTopology, type Evidence, type Output, type Topology, type WindowView } from './topology.js'
