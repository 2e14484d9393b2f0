import type { Command } from 'commander'
import { nonEmpty, wholeNumber } from '../flag-values.js'
import { addOutputFlags, addTableFlags, historyFlag, threadsFlag } from '../flags.js'

export function registerRun(program: Command): void {
  const command = program
    .command('run')
    .description('turn files of pings into tables')
    .argument('<input...>', 'files, folders, s3:// addresses, or - for standard input')
  addOutputFlags(command).option(
    '--state <folder>',
    'keep the state, so that a later or interrupted run resumes',
    nonEmpty,
  )
  addTableFlags(command, "the state's, or else unlimited")
    .addOption(historyFlag())
    .addOption(threadsFlag())
    .option('--commit-size <records>', 'commit after at most about this many records (default: 100000)', wholeNumber(1))
    .option('--json', 'print the result as one JSON object')
    .action(async (inputs, flags) => {
      const { reportJob, runWithProgress } = await import('../job.js')
      reportJob(await runWithProgress({ ...flags, inputs }), flags)
    })
}
