import { createHash } from 'node:crypto'
import { countsOf } from '../../engine/counts.js'
import type { BatchJob, JobReport } from '../../runtime/embedded/job.js'
import { REPORT_KEY } from '../../runtime/embedded/keys.js'
import type { Destination } from '../../sinks/destination.js'
import { listedFiles } from '../../sinks/manifest.js'
import { REPORT_PATH } from '../../sinks/paths.js'
import type { Store } from '../../state/store.js'
import type { TableView } from '../../tasks/table-view.js'
import { compareText } from '../../util/text.js'
import { Digester, USAGE } from './digest.js'
import { shortened } from './directory.js'
import { filesByOutput } from './file-list.js'
import { dropOutdated } from './former-summaries.js'
import { dataIn, reportPage } from './page.js'
import type { Stamps } from './series.js'
import type { Outline, Slices } from './shapes.js'

/** Reading a profile costs about what a ping does, so a small run reads few. */
const PINGS_FOR_A_PROFILE = 500
const SAMPLE = { least: 200, most: 5000 }
const ADDONS_LISTED = 2000

/**
 * The built-in tables that are too large to slice without slowing a job, each with the one that the page shows for it.
 * The page makes the slices of the two group tables from their panels.
 */
const SHOWN_AS: Readonly<Record<string, string>> = {
  churn: 'churn',
  'client-weeks': 'churn',
  'addon-aggregates': 'addon-okrs',
  'locale-addons': 'locale-addons',
  'client-profiles': 'locale-addons',
}
const isLeftOut = ({ name, builtIn }: Outline): boolean => builtIn && name in SHOWN_AS

/** What a state notes of the last report that was made from it. */
interface ReportNote {
  readonly digest: string
  readonly stamps: readonly (readonly [series: string, Stamps])[]
}

/** A digest of a page and of what it charts, which changes with a table's description. */
function digestOf(html: Buffer, { outlines }: Digester): string {
  return createHash('sha256').update(html).update(JSON.stringify(outlines)).digest('hex')
}

/** As the sink leaves the files of an unchanged window alone, the report takes that window from the last report. */
async function adoptLast(digester: Digester, store: Store, destination: Destination): Promise<void> {
  const noted = await store.get(REPORT_KEY)
  const html = noted && (await destination.readBytes(REPORT_PATH))
  if (!html) return
  const { digest, stamps }: ReportNote = JSON.parse(String(noted))
  const data = digest === digestOf(html, digester) && dataIn(html)
  if (!data) return
  const { overview, slices, weeks } = data
  for (const [name, own] of stamps) {
    const windows = name === USAGE ? weeks : slices[overview.tables.findIndex((table) => table.name === name)]?.windows
    digester.series.get(name)?.adopt(own, windows ?? [])
  }
}

/** The report of a job. It holds no time and no path of this machine, so the same tables and manifest give the same bytes. */
export async function openReport(job: BatchJob, tables: TableView, store: Store): Promise<JobReport> {
  const { topologies, destinations, isFinal, state } = job
  const digester = new Digester(topologies, tables)
  for (const { name } of digester.outlines.filter(isLeftOut)) digester.series.delete(name)
  if (destinations.length > 0) await adoptLast(digester, store, destinations[0])

  return {
    source: digester.watchedSource,
    async write({ tally, ...counted }): Promise<void> {
      const reached = { ...counted, isFinal }
      const sampleSize = Math.min(Math.max(Math.floor(tally.accepted / PINGS_FOR_A_PROFILE), SAMPLE.least), SAMPLE.most)
      const slicesOf = async (outline: Outline): Promise<Slices> => {
        if (!isLeftOut(outline)) return digester.slices(outline.name, reached)
        const absence = `This report has only ${SHOWN_AS[outline.name]}, which sums up these clients. "pingmill view" charts the table itself.`
        return { windows: [], notes: [], absence }
      }
      const [overview, weeks] = await Promise.all([digester.overview(reached, sampleSize), digester.weeks(reached)])
      const slices = await Promise.all(overview.tables.map(slicesOf))
      const directory = shortened(await digester.directory(reached), ADDONS_LISTED)
      const rejectedBy = Object.fromEntries(Object.entries(tally.rejected).sort(([a], [b]) => compareText(a, b)))
      const data = { totals: { ...countsOf(tally), rejectedBy }, overview, weeks, directory, slices }

      for (const [at, destination] of destinations.entries()) {
        const [listed, before] = await Promise.all([listedFiles(destination), destination.readBytes(REPORT_PATH)])
        const html = Buffer.from(reportPage({ ...data, files: filesByOutput(listed) }).html)
        if (!before?.equals(html)) await destination.put(REPORT_PATH, html)
        if (at > 0 || state === undefined) continue
        const stamps = [...digester.series].map(([name, series]) => [name, series.stamps] as const)
        const note: ReportNote = { digest: digestOf(html, digester), stamps }
        await store.write([[REPORT_KEY, Buffer.from(JSON.stringify(note))]], { sync: false })
      }
      await dropOutdated(store, tables, topologies)
    },
  }
}
