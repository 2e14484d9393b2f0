import type { Command, Option } from 'commander'
import { byteSize, headerName, hostName, nonEmpty, seconds, timeUpTo, trimmed, wholeNumber } from '../flag-values.js'
import {
  amoFlag,
  appFlag,
  EXPIRY_HEADING,
  excludeFlag,
  historyFlag,
  methodFlag,
  minClientsFlag,
  outFlag,
  recordFlags,
  retentionFlag,
  s3AclFlag,
  stateFlag,
  tableFlags,
  threadsFlag,
  topologyFlag,
} from '../flags.js'
import { addCommand, flag } from '../help.js'
import { applicationFlags, brokersFlag, refuseWithoutBrokers } from '../kafka-flags.js'

function listeningFlags(guarded: string): Option[] {
  return [
    flag('--port <number>', 'the HTTP port; 0 takes a free one', wholeNumber(0, 65_535)).default(8080),
    flag('--host <address>', 'where to listen; any but loopback needs --token', hostName).default('127.0.0.1'),
    flag('--token <secret>', `the password for ${guarded}; safer as PINGMILL_TOKEN`, trimmed),
  ]
}

export function registerServe(program: Command): void {
  const onKafka = applicationFlags([
    flag(
      '--session-timeout <time>',
      'how long an instance may be silent before the others take its work',
      seconds,
    ).default(30, '30s'),
    flag(
      '--idle-after <time>',
      'how long a partition without pings keeps days and weeks from closing',
      seconds,
    ).default(10, '10s'),
  ])
  const command = addCommand(program, 'serve', {
    summary: 'collect pings over HTTP or from Kafka, with a live dashboard',
    description:
      "Take pings, the usage reports that Firefox and Glean applications upload, and keep the tables up to date. Write each day's or week's files when it has closed, and serve a dashboard, queries and metrics. With --brokers the pings go through a Kafka topic, each table is a topic too, and instances share the work.",
    common: [
      stateFlag('keep what was counted in this folder; each instance needs its own').makeOptionMandatory(),
      outFlag("the tables' files").makeOptionMandatory(),
      ...listeningFlags('all but uploads and health checks'),
      brokersFlag('run on'),
      flag('--until-caught-up', 'stop once the waiting pings are counted, and write unfinished days and weeks too'),
    ],
    groups: {
      ...tableFlags(),
      [EXPIRY_HEADING]: [retentionFlag("the state's, or else 35"), historyFlag()],
      Uploads: [
        flag('--country-header <name>', "the HTTP header in which a proxy gives the sender's country", headerName),
        flag('--max-body-size <size>', 'refuse an upload that is larger as sent', byteSize).default(1 << 20, '1MiB'),
        flag('--upload-timeout <time>', 'hang up on a slower request', timeUpTo(1)).default(30, '30s'),
      ],
      ...recordFlags(),
      'The add-on recommender': [
        flag('--no-train', 'do not train it each week; serve what "pingmill train" puts in --out'),
        excludeFlag(),
        minClientsFlag(),
        methodFlag(),
      ],
      'Other flags': [
        flag(
          '--grace <time>',
          'wait this long after a day or week has closed before writing its files',
          seconds,
        ).default(3600, '1h'),
        threadsFlag('decode, and how many compute and write'),
        s3AclFlag(),
      ],
      ...onKafka,
    },
    examples: {
      'Collect pings, with the dashboard at http://127.0.0.1:8080': 'serve --state live-state/ --out live-out/',
      'The same on Kafka': 'serve --brokers localhost:9092 --state kafka-state/ --out kafka-out/',
    },
  })
  refuseWithoutBrokers(command, onKafka).action(async (flags) =>
    (await import('../actions/serve.js')).serveCommand(flags),
  )
}

export function registerView(program: Command): void {
  addCommand(program, 'view', {
    summary: "browse a state folder's tables in the dashboard",
    description:
      'Serve the dashboard and the queries of a state folder as it is now. It takes no pings and writes nothing, so the folder may be in use.',
    common: [
      stateFlag().makeOptionMandatory(),
      flag('--out <place>', 'serve the files and the recommender in this output folder too', nonEmpty),
      ...listeningFlags('all but health checks'),
    ],
    groups: {
      'As they were given to run or serve': [
        topologyFlag('show the tables that this file of yours defines'),
        amoFlag('rank and recommend only'),
        appFlag("the state's"),
      ],
    },
    examples: { 'Browse what run has counted, at http://127.0.0.1:8080': 'view --state state/ --out out/' },
  }).action(async (flags) => (await import('../actions/view.js')).viewCommand(flags))
}
