import type { Command } from 'commander'
import { DEFAULT_LIMIT } from '../../apps/recommender/settings.js'
import { nonEmpty, wholeNumber } from '../flag-values.js'
import { excludeFlag, methodFlag } from '../recommender/flags.js'

export function registerRecommend(program: Command): void {
  program
    .command('recommend')
    .description('recommend add-ons to someone who has the given ones; with none, the most popular')
    .argument('[addons...]', 'ids or names, in any letter case')
    .requiredOption('--model <folder>', 'the recommender folder that train wrote, or its s3:// address', nonEmpty)
    .option('--limit <count>', 'how many to recommend', wholeNumber(1), DEFAULT_LIMIT)
    .option('--locale <tag>', 'with no known add-on, give the most popular in this locale', nonEmpty)
    .option('--client <id>', "start from this client's add-ons and locale", nonEmpty)
    .option('--state <folder>', 'the state that knows --client', nonEmpty)
    .option('--batch', 'read a JSON array of ids from each line of standard input, and answer each with a line')
    .addOption(methodFlag('use this method, not the one chosen in training'))
    .addOption(excludeFlag())
    .option('--json', 'print one JSON array')
    .action(async (addons, flags) => (await import('../recommender/recommend.js')).recommend(addons, flags))
}
