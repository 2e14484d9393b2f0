import { join } from 'node:path'
import { builtInTopologies } from '../../../topologies/index.js'
import { type Day, dayOfMicros, sundayOnOrBefore } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import { generate } from '../../apps/generate/generate.js'
import { loadRecommender, MODEL_FOLDER, train } from '../../apps/recommender/index.js'
import type { TableSource } from '../../engine/tables.js'
import { withTemporaryState } from '../../runtime/embedded/job.js'
import { readState } from '../../runtime/embedded/read-state.js'
import { openDestinations } from '../../sinks/destination.js'
import { isS3Url } from '../../util/addresses.js'
import { UsageError } from '../../util/errors.js'
import { withCommas } from '../../util/text.js'
import { reportJob, runWithProgress } from '../job.js'
import { profilesIn } from '../recommender/profiles.js'
import { aligned } from '../terminal.js'
import { describeRecommendations } from './recommend.js'

interface DemoFlags {
  readonly out: string
  readonly clients: number
  readonly seed: number
}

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

export async function demoCommand({ out, clients, seed }: DemoFlags): Promise<void> {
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
