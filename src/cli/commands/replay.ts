import type { Command } from 'commander'
import { calendarDay } from '../flag-values.js'
import { addOutputFlags, addTableFlags, threadsFlag } from '../flags.js'
import { addConnectionFlags, topicFlag } from '../kafka-flags.js'

export function registerReplay(program: Command): void {
  const command = program
    .command('replay')
    .description('turn a topic of pings into tables, touching nothing of a live application')
  addOutputFlags(command)
    .option('--from <day>', 'the first submission day that counts, such as 2017-01-15', calendarDay)
    .option('--to <day>', 'the last submission day that counts', calendarDay)
  addTableFlags(command, 'unlimited')
    .addOption(threadsFlag('threads that fold and write'))
    .option('--json', 'print the result as one JSON object')
  addConnectionFlags(command)
    .addOption(topicFlag())
    .action(async (flags) => (await import('../actions/replay.js')).replayCommand(flags))
}
