import { MODEL_FOLDER, type Report, type TrainOptions, train } from '../../apps/recommender/index.js'
import { readAllowedAddons } from '../../setup/amo.js'
import { openDestinations } from '../../sinks/destination.js'
import { withCommas } from '../../util/text.js'
import { ProgressBar } from '../progress-bar.js'
import { readExclusions } from '../recommender/exclusions.js'
import { type ProfileFlags, withProfiles } from '../recommender/profiles.js'
import { aligned, pathUnder, printable } from '../terminal.js'

interface TrainFlags extends ProfileFlags, Omit<TrainOptions, 'allowed' | 'exclude'> {
  readonly out: readonly string[]
  readonly s3Acl?: string
  readonly amo?: string
  readonly exclude?: string
  readonly json?: boolean
}

function scoreLines({ evaluation, method, lambda, easeLambda }: Report): string[] {
  if (!evaluation) return []
  const servedLambda = method === 'ease' ? easeLambda : lambda
  const rows = evaluation.scores.map((score) => [
    score.method === method && (score.lambda ?? servedLambda) === servedLambda ? '*' : ' ',
    score.method,
    String(score.lambda ?? '-'),
    ...[score.rmse, score.recall, score.ndcg].map((figure) => figure?.toFixed(4) ?? '-'),
  ])
  return [
    `Scored on ${evaluation.folds} of the ten 90/10 splits of ${withCommas(evaluation.clients)} clients:`,
    ...aligned([[' ', 'method', 'lambda', 'RMSE', 'recall@10', 'NDCG@10'], ...rows], (column) => column > 1),
  ]
}

function describeTraining(report: Report): string {
  const { recommendable, rare, sideLoaded, excluded, notAllowed } = report.addons
  const leftOut = Object.entries({
    [`with fewer than ${report.minClients} users`]: rare,
    'mostly side-loaded': sideLoaded,
    excluded,
    'not allowed by --amo': notAllowed,
  }).flatMap(([why, count]) => (count > 0 ? `${withCommas(count)} ${why}` : []))
  return [
    `Read ${withCommas(report.clients)} client profiles, and learned from ${withCommas(report.fittedClients)} with add-ons.`,
    `Add-ons to recommend: ${withCommas(recommendable)}${leftOut.length > 0 ? `. Left out: ${leftOut.join(', ')}` : ''}.`,
    ...scoreLines(report),
    `Serving ${report.method}. TAAR's files hold ALS with lambda ${report.lambda}.`,
  ].join('\n')
}

export async function trainCommand(flags: TrainFlags): Promise<void> {
  const bar = new ProgressBar()
  const options: TrainOptions = {
    ...flags,
    allowed: flags.amo === undefined ? undefined : await readAllowedAddons(flags.amo, (notice) => bar.say(notice)),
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
