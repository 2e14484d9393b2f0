import { type Command, InvalidArgumentError } from 'commander'
import { DEFAULT_LIMIT, DEFAULTS, LAMBDA_RANGE, MOST_FACTORS, SPLIT_COUNT } from '../../apps/recommender/settings.js'
import { nonEmpty, trimmed, wholeNumber } from '../flag-values.js'
import { amoFlag, excludeFlag, jsonFlag, methodFlag, minClientsFlag, outFlag, s3AclFlag, stateFlag } from '../flags.js'
import { addCommand, flag } from '../help.js'
import { brokersFlag, insteadOfBrokers, registryFlags, withBrokersFlags } from '../kafka-flags.js'

function penalty(text: string): number {
  const lambda = Number(trimmed(text).replace(/^0,/, '0.'))
  if (lambda >= LAMBDA_RANGE.least && lambda <= LAMBDA_RANGE.most) return lambda
  throw new InvalidArgumentError(`Give a number from ${LAMBDA_RANGE.least} to ${LAMBDA_RANGE.most}, such as 0.3.`)
}

export function registerTrain(program: Command): void {
  const { factors, iterations, folds, seed } = DEFAULTS
  addCommand(program, 'train', {
    summary: 'learn which add-ons people have together',
    description:
      'Learn from the add-ons that each Firefox user last reported which ones go together. Five methods are scored, and the model goes to recommender/ in --out. A service may be running.',
    common: [stateFlag(), brokersFlag(), outFlag('the model').makeOptionMandatory(), jsonFlag()],
    groups: {
      'What may be recommended': [amoFlag('recommend only'), excludeFlag(), minClientsFlag()],
      Tuning: [
        methodFlag(),
        flag(
          '--folds <count>',
          'how many of ten 90/10 splits to score the methods on; fewer is faster',
          wholeNumber(1, SPLIT_COUNT),
        ).default(folds),
        flag('--lambda <number>', 'the penalty of ALS, alternating least squares (default: the best of six)', penalty),
        flag('--factors <count>', "ALS's factors for each add-on", wholeNumber(1, MOST_FACTORS)).default(factors),
        flag('--iterations <count>', "ALS's iterations", wholeNumber(1, 1000)).default(iterations),
        flag('--seed <number>', 'the same seed and input give the same model', wholeNumber(0, 2 ** 32 - 1)).default(
          seed,
        ),
      ],
      'Other flags': [
        flag('--threads <count>', 'how many threads train (default: one for each core)', wholeNumber(1, 256)),
        s3AclFlag(),
      ],
      ...withBrokersFlags(registryFlags()),
    },
    examples: { 'Train quickly on what run has counted': 'train --state state/ --out out/ --folds 1' },
  }).action(async (flags, command: Command) => {
    // The state of a Kafka instance holds only its share of the clients, so with both flags the topic is read.
    const state = command.getOptionValueSource('brokers') === 'cli' ? undefined : insteadOfBrokers(command, 'state')
    await (await import('../actions/train.js')).trainCommand({ ...flags, state })
  })
}

export function registerRecommend(program: Command): void {
  addCommand(program, 'recommend', {
    summary: 'suggest add-ons to someone who has the given ones',
    description: 'Suggest Firefox add-ons, each with a reason, from the model that train wrote.',
    common: [
      flag(
        '--model <folder>',
        'the recommender/ folder that train wrote, or its s3:// address',
        nonEmpty,
      ).makeOptionMandatory(),
      flag('--limit <count>', 'how many to suggest', wholeNumber(1)).default(DEFAULT_LIMIT),
      flag('--locale <tag>', 'with no known add-on, suggest the most popular in this locale, such as de', nonEmpty),
      jsonFlag('print one JSON array'),
    ],
    groups: {
      'Other ways to ask': [
        flag('--client <id>', 'start from the add-ons and locale that this client id last reported', nonEmpty),
        stateFlag('the state folder in which to look up --client'),
        flag(
          '--batch',
          'read a JSON array of add-on ids from each line of standard input, and answer each with a line',
        ),
      ],
      'What is suggested': [excludeFlag(), methodFlag('the one that train chose')],
    },
    examples: { 'Three for someone who has Ghostery': 'recommend Ghostery --model out/recommender --limit 3' },
  })
    .argument(
      '[addons...]',
      'the ids or names of the installed ones, in any letter case; with none, the most popular are suggested',
    )
    .action(async (addons, flags) => (await import('../actions/recommend.js')).recommendCommand(addons, flags))
}
