import type { Command } from 'commander'
import { nonEmpty, wholeNumber } from '../flag-values.js'

export function registerDemo(program: Command): void {
  program
    .command('demo')
    .description('see the whole product on made-up pings')
    .option('--out <folder>', 'where to write the pings, the tables and the model', nonEmpty, 'demo-out')
    .option('--clients <count>', 'how many Firefox profiles send pings', wholeNumber(300, 1_000_000), 3000)
    .option('--seed <number>', 'another seed gives other pings', wholeNumber(0), 1)
    .action(async (flags) => (await import('../demo.js')).demo(flags))
}
