import fc from 'fast-check'
import { isoDate } from '../../src/index.js'
import { openRuntime } from './runtime.js'
import { scratch } from './scratch.js'

/** The items in any order, cut into lists of any sizes. */
export const inCommits = (items) =>
  fc
    .tuple(fc.shuffledSubarray(items, { minLength: items.length }), fc.constantFrom(1, 3, 10, 1000))
    .map(([shuffled, size]) =>
      Array.from({ length: Math.ceil(items.length / size) }, (_, at) => shuffled.slice(at * size, (at + 1) * size)),
    )

/** The rows of each table after these commits of pings, with `day` as `YYYY-MM-DD`. */
export async function tablesAfter(topologies, commits) {
  const runtime = await openRuntime(scratch(), topologies)
  try {
    for (const pings of commits) {
      const records = pings.map((ping) => ({ bytes: Buffer.from(JSON.stringify(ping)), origin: 'a test' }))
      const { described, warnings } = await runtime.commit(await runtime.decode(records))
      if (described.length + warnings.size > 0) throw new Error([...described, ...warnings.values()][0])
    }
    const tables = {}
    for (const table of topologies.flatMap((topology) => topology.tables)) {
      const rows = await runtime.tables.rows(table, Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY).toArray()
      tables[table.name] = rows.map(({ window, key, value }) => ({ day: isoDate(window), ...key, ...value }))
    }
    return tables
  } finally {
    await runtime.close()
  }
}
