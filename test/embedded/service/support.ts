import { join } from 'node:path'
import { dropOutdated } from '../../../src/apps/dashboard/former-summaries.js'
import { DEFAULT_LIMITS } from '../../../src/decode/records.js'
import { EmbeddedService } from '../../../src/runtime/embedded/service.js'
import { openDestinations } from '../../../src/sinks/destination.js'
import { builtInTopologies, DEFAULT_SETTINGS } from '../../../topologies/index.js'
import { submitPath } from '../../http/support.js'
import { eventually } from '../../support/eventually.js'
import { mainPing } from '../../support/main-pings.js'
import { manifestOf } from '../../support/outputs.js'
import { scratch } from '../../support/scratch.js'

/** Without the usage tables, whose rows go on for weeks after the last ping. */
export const topologies = builtInTopologies({ ...DEFAULT_SETTINGS, minInstalls: 1 }).filter(({ givesWay }) => !givesWay)
export const DAY_FILE = 'addon_aggregates/v1/submission_date_s3=20170102/part-00000.parquet'
export const CHURN_FILE = 'churn/churn-20170101-20170107.by_activity.csv.gz'
/** More than the retention would be a jump of the clock. */
const LONGEST_STEP_MS = 30 * 86_400_000

/** A service on a manual clock, with the usual grace. */
export async function startAt(time, folder = scratch(), retentionDays = 35) {
  const [state, out] = [join(folder, 'state'), join(folder, 'out')]
  let now = Date.parse(time)
  const written = []
  const opening = EmbeddedService.open({
    folder: state,
    topologies,
    destinations: await openDestinations([out]),
    limits: DEFAULT_LIMITS,
    retentionDays,
    graceSeconds: 3600,
    now: () => now * 1000,
    events: {
      log() {},
      committed() {},
      windowWritten: (output) => written.push(output),
      sealing: () => opening.then(({ store, tables }) => dropOutdated(store, tables, topologies)),
    },
  })
  const service = await opening
  const entryOf = (path) => manifestOf(out).files.find((file) => file.path === path)
  return {
    service,
    folder,
    state,
    out,
    written,
    entryOf,
    listed: (path, revision = 1) => eventually(`${path} is listed`, () => entryOf(path).revision === revision),
    async send(
      given = {},
      { at = new Date(now).toISOString(), body = JSON.stringify(mainPing(at, { addons: ['a'], ...given })) } = {},
    ) {
      await service.submit({
        attributes: { submission_timestamp: at, uri: submitPath(given.document) },
        body: Buffer.from(body),
      })
      await eventually('it is counted', async () => (await service.status()).lagRecords === 0)
    },
    setClock: (later) => (now = Date.parse(later)),
    async waitUntil(later) {
      while (now < Date.parse(later)) {
        now = Math.min(Date.parse(later), now + LONGEST_STEP_MS)
        const least = (now - 60_000) * 1000
        await eventually('the watermark follows', async () => (await service.status()).watermark >= least)
      }
    },
    problemsAre: (...kinds) =>
      eventually(`the problems are [${kinds}]`, async () => {
        const { problems } = await service.status()
        return String(problems.map(({ kind }) => kind)) === String(kinds)
      }),
  }
}
