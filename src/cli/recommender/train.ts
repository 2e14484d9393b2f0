import { MODEL_FOLDER, type TrainOptions, train } from '../../apps/recommender/index.js'
import { readAllowedAddons } from '../../setup/reference-data.js'
import { openDestinations } from '../../sinks/destination.js'
import { ProgressBar } from '../progress-bar.js'
import { pathUnder, printable } from '../wording.js'
import { readExclusions } from './exclusions.js'
import { type ProfileFlags, withProfiles } from './profiles.js'
import { describeTraining } from './text.js'

interface TrainFlags extends ProfileFlags, Omit<TrainOptions, 'allowed' | 'exclude'> {
  readonly out: readonly string[]
  readonly s3Acl?: string
  readonly amo?: string
  readonly exclude?: string
  readonly json?: boolean
}

export async function trainModel(flags: TrainFlags): Promise<void> {
  const bar = new ProgressBar()
  const options: TrainOptions = {
    ...flags,
    allowed: flags.amo === undefined ? undefined : await readAllowedAddons(flags.amo),
    exclude: await readExclusions(flags.exclude),
    onProgress: (done, total) => bar.showCount(done, total, 'fits'),
  }
  const destinations = await openDestinations(flags.out, flags)
  const { report, files } = await withProfiles(flags, (profiles) => train(profiles, options)).finally(() => bar.clear())
  for (const destination of destinations) for (const { path, bytes } of files) await destination.put(path, bytes)

  const folders = destinations.map(({ name }) => pathUnder(name, MODEL_FOLDER))
  console.log(flags.json ? JSON.stringify(report) : `${describeTraining(report)}\nWrote ${folders.join(' and ')}.`)
  for (const note of report.notes) console.error(printable(note))
}
