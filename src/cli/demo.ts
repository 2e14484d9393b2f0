import { join } from 'node:path'
import { builtInTopologies } from '../../topologies/index.js'
import { generate } from '../apps/generate/generate.js'
import { DEFAULT_SETTINGS } from '../apps/generate/settings.js'
import { loadRecommender, MODEL_FOLDER, train } from '../apps/recommender/index.js'
import type { TableSource } from '../engine/table-source.js'
import { readState } from '../runtime/local/read-state.js'
import { withTemporaryState } from '../runtime/local/temporary-state.js'
import { isS3Url, openDestinations } from '../sinks/destination.js'
import { UsageError } from '../util/errors.js'
import { aligned } from './columns.js'
import { reportJob } from './job-summary.js'
import { profilesIn } from './recommender/profiles.js'
import { describeRecommendations } from './recommender/text.js'
import { runWithProgress } from './run-command.js'
import { withCommas } from './wording.js'

type Cells = Readonly<Record<string, unknown>>

/** A few columns of the rows that rank highest by the last of them. */
const GLIMPSES = [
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
const ROWS_IN_A_GLIMPSE = 3
/** The Sunday that starts the third week, by when most clients have reported. */
const SHOWN_WINDOW = DEFAULT_SETTINGS.firstDay + 14
const EXAMPLE_ADDON = 'Ghostery'

function section(title: string, body: string): void {
  console.log(`\n${title}\n${body.replace(/^/gm, '  ')}`)
}

function cellText(value: unknown): string {
  return typeof value === 'number' && !Number.isInteger(value) ? value.toFixed(2) : String(value)
}

async function showGlimpses(source: TableSource): Promise<void> {
  const tables = builtInTopologies().flatMap(({ tables, period }) => tables.map((table) => ({ table, period })))
  for (const { title, table: name, columns } of GLIMPSES) {
    for (const { table, period } of tables.filter(({ table }) => table.name === name)) {
      const rows = await source
        .rows(table, SHOWN_WINDOW, SHOWN_WINDOW + 1)
        .flatMap(({ key, value }) =>
          ((value as { rows?: Cells[] }).rows ?? [value as Cells]).map((cells): Cells => ({ ...key, ...cells })),
        )
        .toArray()
      const rank = (row: Cells): number => Number(row[columns[columns.length - 1]])
      const shown = rows.sort((a, b) => rank(b) - rank(a)).slice(0, ROWS_IN_A_GLIMPSE)
      const lines = [columns, ...shown.map((row) => columns.map((column) => cellText(row[column])))]
      section(
        `${title}, ${period.nameOf(SHOWN_WINDOW)}:`,
        aligned(lines, (at) => typeof shown[0]?.[columns[at]] === 'number').join('\n'),
      )
    }
  }
}

export async function demo({ out, clients, seed }: { out: string; clients: number; seed: number }): Promise<void> {
  if (isS3Url(out)) throw new UsageError('demo writes its pings under --out too, so give it a folder')
  const [destination] = await openDestinations([out])
  console.error(`Making up five weeks of pings from ${withCommas(clients)} clients...`)
  const { pings, amo, releases } = await generate(join(out, 'input'), { clients, seed })

  await withTemporaryState(async (state) => {
    const result = await runWithProgress({ inputs: [pings], out, state, amo, releases, minInstalls: 50 })
    await readState(state, builtInTopologies(), async ({ tables }) => {
      await showGlimpses(tables)
      const { files } = await train(profilesIn(tables), { folds: 1 })
      for (const { path, bytes } of files) await destination.put(path, bytes)
    })
    const recommended = (await loadRecommender(out)).recommend({ addons: [EXAMPLE_ADDON], limit: ROWS_IN_A_GLIMPSE })
    section(`Recommended with ${EXAMPLE_ADDON}:`, describeRecommendations(recommended))
    console.log()
    reportJob(result, { out: [out] })
  })
  console.log(`\nTry: npx pingmill recommend Firebug --model ${join(out, MODEL_FOLDER)}`)
}
