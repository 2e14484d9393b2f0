import { type Command, InvalidArgumentError } from 'commander'
import type { Report } from '../../apps/recommender/index.js'
import type { TrainOptions } from '../../apps/recommender/settings.js'
import { DEFAULTS, LAMBDA_RANGE, MOST_FACTORS, SPLIT_COUNT } from '../../apps/recommender/settings.js'
import { nonEmpty, trimmed, wholeNumber } from '../flag-values.js'
import { addOutputFlags, amoFlag, excludeFlag, methodFlag, minClientsFlag } from '../flags.js'
import { addConnectionFlags, appIdFlag, insteadOfBrokers, registryFlag, registryTokenFlag } from '../kafka-flags.js'
import { ProgressBar } from '../progress-bar.js'
import type { ProfileFlags } from '../recommender/profiles.js'
import { aligned, pathUnder, printable, withCommas } from '../terminal.js'

function parseLambda(text: string): number {
  const lambda = Number(trimmed(text).replace(/^0,/, '0.'))
  if (lambda >= LAMBDA_RANGE.least && lambda <= LAMBDA_RANGE.most) return lambda
  throw new InvalidArgumentError(`Give a number from ${LAMBDA_RANGE.least} to ${LAMBDA_RANGE.most}, such as 0.3.`)
}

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

async function trainModel(flags: TrainFlags): Promise<void> {
  const { MODEL_FOLDER, train } = await import('../../apps/recommender/index.js')
  const { readAllowedAddons } = await import('../../setup/amo.js')
  const { openDestinations } = await import('../../sinks/destination.js')
  const { readExclusions } = await import('../recommender/exclusions.js')
  const { withProfiles } = await import('../recommender/profiles.js')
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

export function registerTrain(program: Command): void {
  const { factors, iterations, folds, seed } = DEFAULTS
  const command = program
    .command('train')
    .description("train the add-on recommender on the clients' latest profiles, into OUT/recommender")
    .option('--state <folder>', 'the state of run or serve, which may be running', nonEmpty)
  addOutputFlags(command)
    .addOption(amoFlag())
    .addOption(excludeFlag())
    .addOption(minClientsFlag())
    .addOption(methodFlag('serve this method, not the one that scores best'))
    .option('--lambda <number>', "ALS's penalty, in place of the search", parseLambda)
    .option('--folds <count>', 'how many of the ten 90/10 splits to score', wholeNumber(1, SPLIT_COUNT), folds)
    .option('--factors <count>', "ALS's factors", wholeNumber(1, MOST_FACTORS), factors)
    .option('--iterations <count>', "ALS's iterations", wholeNumber(1, 1000), iterations)
    .option('--seed <number>', 'the same seed and profiles give the same model', wholeNumber(0, 2 ** 32 - 1), seed)
    .option('--threads <count>', 'worker threads (default: one for each core)', wholeNumber(1, 256))
    .option('--json', 'print the report as one JSON object')
  addConnectionFlags(command, { required: false })
    .addOption(appIdFlag())
    .addOption(registryFlag())
    .addOption(registryTokenFlag())
    .action(async (flags) => {
      // The state of a Kafka instance holds only its share of the clients, so with both flags the topic is read.
      const state = command.getOptionValueSource('brokers') === 'cli' ? undefined : insteadOfBrokers(command, 'state')
      await trainModel({ ...flags, state })
    })
}
