import { join } from 'node:path'
import type { Command } from 'commander'
import { type Day, dayOfMicros, sundayOnOrBefore } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import type { TableSource } from '../../engine/tables.js'
import { UsageError } from '../../util/errors.js'
import { nonEmpty, wholeNumber } from '../flag-values.js'
import { aligned, withCommas } from '../terminal.js'
import { describeRecommendations } from './recommend.js'

type Cells = Readonly<Record<string, unknown>>

/** What the demo prints of each table: these columns, of the rows that rank highest by the last one. */
const PREVIEWS = [
  {
    title: 'Churn cohorts',
    table: 'churn',
    columns: ['channel', 'geo', 'acquisition_period', 'current_week', 'usage_hours', 'n_profiles'],
  },
  { title: 'Top add-ons by locale', table: 'locale-addons', columns: ['locale', 'addon_id', 'installs'] },
  {
    title: 'Add-on aggregates',
    table: 'addon-aggregates',
    columns: ['client_id', 'normalized_channel', 'foreign_install', 'count'],
  },
  {
    title: 'Add-on goals',
    table: 'addon-okrs',
    columns: ['normalized_channel', 'addons_per_profile', 'n_new_clients', 'n_clients'],
  },
  {
    title: 'Android clients',
    table: 'android-clients',
    columns: ['channel', 'device', 'locale', 'appversion', 'osversion'],
  },
]
const PREVIEW_ROWS = 3
const WHOLE_WEEKS = 5
const EXAMPLE_ADDON = 'Ghostery'

function section(title: string, body: string): void {
  console.log(`\n${title}\n${body.replace(/^/gm, '  ')}`)
}

function cellText(value: unknown): string {
  return typeof value === 'number' && !Number.isInteger(value) ? value.toFixed(2) : String(value)
}

async function showPreviews(topologies: readonly Topology[], source: TableSource, window: Day): Promise<void> {
  const tables = topologies.flatMap(({ tables, period }) => tables.map((table) => ({ table, period })))
  for (const { title, table: name, columns } of PREVIEWS) {
    for (const { table, period } of tables.filter(({ table }) => table.name === name)) {
      const rows = await source
        .rows(table, window, window + 1)
        .flatMap(({ key, value }) =>
          ((value as { rows?: Cells[] }).rows ?? [value as Cells]).map((cells): Cells => ({ ...key, ...cells })),
        )
        .toArray()
      const rank = (row: Cells): number => Number(row[columns[columns.length - 1]])
      const shown = rows.sort((a, b) => rank(b) - rank(a)).slice(0, PREVIEW_ROWS)
      const lines = [columns, ...shown.map((row) => columns.map((column) => cellText(row[column])))]
      section(
        `${title}, ${period.nameOf(window)}:`,
        aligned(lines, (at) => typeof shown[0]?.[columns[at]] === 'number').join('\n'),
      )
    }
  }
}

async function demo({ out, clients, seed }: { out: string; clients: number; seed: number }): Promise<void> {
  const { builtInTopologies } = await import('../../../topologies/index.js')
  const { generate } = await import('../../apps/generate/generate.js')
  const { loadRecommender, MODEL_FOLDER, train } = await import('../../apps/recommender/index.js')
  const { readState } = await import('../../runtime/embedded/read-state.js')
  const { withTemporaryState } = await import('../../runtime/embedded/job.js')
  const { isS3Url, openDestinations } = await import('../../sinks/destination.js')
  const { reportJob, runWithProgress } = await import('../job.js')
  const { profilesIn } = await import('../recommender/profiles.js')
  if (isS3Url(out)) throw new UsageError('demo writes its pings under --out too, so give it a folder')
  const [destination] = await openDestinations([out])
  console.error(`Making up the last five weeks' pings from ${withCommas(clients)} clients...`)
  const today = dayOfMicros(Date.now() * 1000)
  const firstDay = sundayOnOrBefore(today) - 7 * WHOLE_WEEKS
  const corpus = { clients, seed, firstDay, days: today - firstDay, today }
  const { pings, amo, releases } = await generate(join(out, 'input'), corpus)

  await withTemporaryState(async (state) => {
    const result = await runWithProgress({ inputs: [pings], out, state, amo, releases, minInstalls: 50 })
    const topologies = builtInTopologies()
    await readState(state, topologies, async ({ tables }) => {
      // By the third week, most clients have reported.
      await showPreviews(topologies, tables, firstDay + 14)
      const { files } = await train(profilesIn(tables), { folds: 1 })
      for (const { path, bytes } of files) await destination.put(path, bytes)
    })
    const recommended = (await loadRecommender(out)).recommend({ addons: [EXAMPLE_ADDON], limit: PREVIEW_ROWS })
    section(`Recommended with ${EXAMPLE_ADDON}:`, describeRecommendations(recommended))
    console.log()
    reportJob(result, { out: [out] })
  })
  console.log(`\nTry: npx pingmill recommend Firebug --model ${join(out, MODEL_FOLDER)}`)
}

export function registerDemo(program: Command): void {
  program
    .command('demo')
    .description('see the whole product on made-up pings')
    .option('--out <folder>', 'where to write the pings, the tables and the model', nonEmpty, 'demo-out')
    .option('--clients <count>', 'how many Firefox profiles send pings', wholeNumber(300, 1_000_000), 3000)
    .option('--seed <number>', 'another seed gives other pings', wholeNumber(0), 1)
    .action(demo)
}
