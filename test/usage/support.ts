import { generateLines } from '../../src/apps/generate/generate.js'
import { packageFile } from '../../src/util/files.js'
import { dayOf } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { python } from '../support/python.js'

export const USAGE_TABLES = ['active-users', 'retention', 'addon-usage', 'events']

/** One hundred days of the same clients, in either family. With `today`, main pings have URIs and ticks, and phones send Glean pings. */
export const twin = (source, clients) =>
  linesFile([...generateLines({ clients, days: 100, seed: 23, source, today: dayOf('2017-06-01') })])

/** Rejects unless the files in `out` are the reference's. Gives the number of rows in each table. */
export async function assertUsageAgrees(out, inputs, source = 'legacy') {
  return JSON.parse(await python(packageFile('test/reference/usage.py'), out, ...inputs, '--source', source))
}
