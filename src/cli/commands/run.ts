import type { Command } from 'commander'
import { calendarDay, daysOrUnlimited, wholeNumber } from '../flag-values.js'
import {
  EXPIRY_HEADING,
  historyFlag,
  INPUTS,
  jsonFlag,
  outFlag,
  recordFlags,
  retentionFlag,
  s3AclFlag,
  stateFlag,
  tableFlags,
  threadsFlag,
} from '../flags.js'
import { addCommand, flag } from '../help.js'
import { brokersFlag, connectionFlags, topicFlag } from '../kafka-flags.js'

export function registerRun(program: Command): void {
  addCommand(program, 'run', {
    summary: 'turn files of pings into tables and a page of charts',
    description:
      'Read files of pings, the usage reports that Firefox and Glean applications send. Write tables by day or week as CSV, JSON and Parquet, and their charts as report.html. The format and compression of each input are recognised.',
    common: [
      outFlag('the tables').makeOptionMandatory(),
      stateFlag('remember in this folder what was counted, so that the next run reads only what is new'),
      jsonFlag(),
    ],
    groups: {
      ...tableFlags(),
      ...recordFlags(),
      [EXPIRY_HEADING]: [retentionFlag("the state's, or else unlimited"), historyFlag()],
      'Other flags': [
        threadsFlag('decode, and how many compute and write'),
        flag(
          '--commit-size <records>',
          'save progress after at most about this many records (default: 100000)',
          wholeNumber(1),
        ),
        s3AclFlag(),
      ],
    },
    examples: {
      'Make the tables once ("pingmill generate ." makes up pings/)': 'run pings/ --out out/',
      'Keep them up to date: repeat this as new files arrive': 'run pings/ --out out/ --state state/',
    },
  })
    .argument('<input...>', INPUTS)
    .action(async (inputs, flags) => {
      const { reportJob, runWithProgress } = await import('../job.js')
      reportJob(await runWithProgress({ ...flags, inputs }), flags)
    })
}

export function registerReplay(program: Command): void {
  addCommand(program, 'replay', {
    summary: 'turn the pings now in a Kafka topic into tables, once',
    description:
      'Do what run does, on the pings that a Kafka topic holds now. It writes nothing to Kafka, so it is safe beside a running serve that has another --out.',
    common: [
      brokersFlag('read from').makeOptionMandatory(),
      outFlag('the tables').makeOptionMandatory(),
      topicFlag(),
      flag('--from <day>', 'count only pings submitted on or after this UTC day', calendarDay),
      flag('--to <day>', 'count only pings submitted on or before this UTC day', calendarDay),
      jsonFlag(),
    ],
    groups: {
      ...tableFlags(),
      ...recordFlags(),
      'Other flags': [
        threadsFlag('compute and write'),
        s3AclFlag(),
        flag(
          '--retention <days>',
          'how long state is kept, as for run; unrelated to the retention table. A replay keeps no state, so its tables do not depend on it',
          daysOrUnlimited,
        ),
      ],
      ...connectionFlags(),
    },
    examples: {
      'Make the tables of one month':
        'replay --brokers localhost:9092 --out replayed/ --from 2017-01-01 --to 2017-01-31',
    },
  }).action(async (flags) => (await import('../actions/replay.js')).replayCommand(flags))
}
