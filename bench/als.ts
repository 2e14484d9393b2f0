import { readFileSync, writeFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { seededRandom } from '../src/apps/recommender/random.js'
import { DEFAULTS } from '../src/apps/recommender/settings.js'
import { packageFile } from '../src/util/files.js'
import { hasPython, python } from '../test/support/python.js'
import { workFolder } from './file-runs.js'
import { type BenchOptions, type Measurement, measure, reportTarget, sideBySide } from './measure.js'

const CLIENTS = 200_000
const ADDONS = 2000
const MEAN_ADDONS_EACH = 3
const MEMORY_LIMIT = 1e9

/** Lists of geometric length, drawn by Zipf's law. */
function addonLists(): number[][] {
  const random = seededRandom(1)
  return Array.from({ length: CLIENTS }, () => {
    const list = new Set<number>()
    do {
      const size = list.size
      while (list.size === size) list.add(Math.floor((ADDONS + 1) ** random()) - 1)
    } while (random() > 1 / MEAN_ADDONS_EACH)
    return [...list].sort((a, b) => a - b)
  })
}

/** Each contender times its own fit, so that neither pays for starting its language or reading the lists. */
export async function als(options: BenchOptions): Promise<void> {
  const folder = workFolder()
  const [task, timing] = [join(folder, 'task.json'), join(folder, 'timing.json')]
  const { factors, iterations } = DEFAULTS
  const threads = availableParallelism()
  writeFileSync(
    task,
    JSON.stringify({ factors, iterations, threads, lambda: 0.1, addons: ADDONS, lists: addonLists() }),
  )
  console.log(
    `  one fit of ${CLIENTS} clients by ${ADDONS} add-ons: ${factors} factors, ${iterations} iterations, ${threads} threads`,
  )

  const fit = async (command: string, ...args: string[]): Promise<Measurement> => {
    const { peakBytes } = await measure(command, [...args, task, timing])
    return { ...JSON.parse(readFileSync(timing, 'utf8')), peakBytes }
  }
  const contenders: Record<string, () => Promise<Measurement>> = {
    pingmill: () => fit(process.execPath, '--import', 'tsx', packageFile('bench/als-fit.ts')),
  }
  if (hasPython('implicit')) {
    const interpreter = (await python('-c', 'import sys; print(sys.executable)')).trim()
    contenders.implicit = () => fit(interpreter, packageFile('bench/peers/implicit_als.py'))
  } else console.log('  implicit is skipped: pip install implicit')

  const { pingmill, implicit } = await sideBySide(contenders, options)
  if (implicit) {
    const ratio = implicit.seconds / pingmill.seconds
    reportTarget(`pingmill is ${ratio.toFixed(2)} times as fast`, '1', ratio >= 1)
  }
  if (Number.isNaN(pingmill.peakBytes)) return
  reportTarget(
    `pingmill peaks at ${(pingmill.peakBytes / 1e6).toFixed(0)} MB`,
    'under 1 GB',
    pingmill.peakBytes < MEMORY_LIMIT,
  )
}
