import { countsOf, type Tally } from '../../engine/counts.js'
import type { TableSource } from '../../engine/tables.js'
import type { BatchJob, JobReport } from '../../runtime/embedded/job.js'
import type { Destination } from '../../sinks/destination.js'
import { listedFiles } from '../../sinks/manifest.js'
import { REPORT_PATH } from '../../sinks/paths.js'
import type { Store } from '../../state/store.js'
import { compareText } from '../../util/text.js'
import { Digester, type DigestOptions } from './digest.js'
import { filesByOutput } from './file-list.js'
import { reportPage } from './page.js'

/** Reading a profile costs about what a ping does, so a small run reads few. */
const PINGS_FOR_A_PROFILE = 500
const SAMPLE = { least: 200, most: 5000 }

/** The report of a job, as a hook for the runtime. A job that keeps its state keeps its windows' summaries there too. */
export async function openReport(
  { topologies, destinations, isFinal, state }: BatchJob,
  tables: TableSource,
  store: Store,
): Promise<JobReport> {
  const digester = await Digester.open(topologies, tables, store)
  return {
    source: digester.watchedSource,
    async write(reached): Promise<void> {
      await writeReport(digester, destinations, { ...reached, isFinal })
      if (state !== undefined) await digester.keep()
    },
  }
}

/** Holds no time and no path of this machine, so the same tables and manifest give the same bytes. */
async function writeReport(
  digester: Digester,
  destinations: readonly Destination[],
  { tally, ...options }: Omit<DigestOptions, 'sampleSize'> & { readonly tally: Tally },
): Promise<void> {
  const sampleSize = Math.min(Math.max(Math.floor(tally.accepted / PINGS_FOR_A_PROFILE), SAMPLE.least), SAMPLE.most)
  const digest = await digester.digest({ ...options, sampleSize })
  const rejectedBy = Object.fromEntries(Object.entries(tally.rejected).sort(([a], [b]) => compareText(a, b)))
  for (const destination of destinations) {
    const [listed, before] = await Promise.all([listedFiles(destination), destination.readBytes(REPORT_PATH)])
    const files = filesByOutput(listed)
    const html = Buffer.from(reportPage({ totals: { ...countsOf(tally), rejectedBy }, ...digest, files }).html)
    if (!before?.equals(html)) await destination.put(REPORT_PATH, html)
  }
}
