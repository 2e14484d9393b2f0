import { type Command, InvalidArgumentError } from 'commander'
import { DEFAULTS, LAMBDA_RANGE, MOST_FACTORS, SPLIT_COUNT } from '../../apps/recommender/settings.js'
import { nonEmpty, trimmed, wholeNumber } from '../flag-values.js'
import { addOutputFlags, amoFlag } from '../flags.js'
import { addConnectionFlags, appIdOption, registryOption } from '../kafka-flags.js'
import { excludeFlag, methodFlag, minClientsFlag } from '../recommender/flags.js'
import { insteadOfBrokers } from '../tools/flags.js'

function parseLambda(text: string): number {
  const lambda = Number(trimmed(text).replace(/^0,/, '0.'))
  if (lambda >= LAMBDA_RANGE.least && lambda <= LAMBDA_RANGE.most) return lambda
  throw new InvalidArgumentError(`Give a number from ${LAMBDA_RANGE.least} to ${LAMBDA_RANGE.most}, such as 0.3.`)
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
    .addOption(appIdOption())
    .addOption(registryOption())
    .action(async (flags) => {
      // The state of a Kafka instance holds only its share of the clients, so with both flags the topic is read.
      const state = command.getOptionValueSource('brokers') === 'cli' ? undefined : insteadOfBrokers(command, 'state')
      await (await import('../recommender/train.js')).trainModel({ ...flags, state })
    })
}
