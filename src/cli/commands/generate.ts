import { type Command, InvalidArgumentError } from 'commander'
import { type Day, isoDate } from '../../api/time.js'
import { DEFAULT_SETTINGS } from '../../apps/generate/settings.js'
import { calendarDay, nonEmpty, wholeNumber } from '../flag-values.js'
import { sourceFlag } from '../flags.js'
import { addCommand, flag } from '../help.js'

const CLIENTS = 'how many Firefox users send pings'

function corpusDay(text: string): Day {
  const day = calendarDay(text)
  if (isoDate(day) >= '2015' && isoDate(day) < '2200') return day
  throw new InvalidArgumentError('Give a day from 2015 to 2199.')
}

export function registerDemo(program: Command): void {
  addCommand(program, 'demo', {
    summary: 'see tables, charts and recommendations of made-up pings',
    description:
      'Make up five weeks of pings, the usage reports that Firefox sends. Turn them into tables and a page of charts, train the add-on recommender, and print a little of each.',
    common: [
      flag('--out <folder>', 'where to write it all', nonEmpty).default('demo-out'),
      flag('--clients <count>', CLIENTS, wholeNumber(300, 1_000_000)).default(3000),
      flag('--seed <number>', 'another seed gives other pings', wholeNumber(0)).default(1),
    ],
    examples: { 'Run it, then open demo-out/report.html': 'demo' },
  }).action(async (flags) => (await import('../actions/demo.js')).demoCommand(flags))
}

export function registerGenerate(program: Command): void {
  const { clients, days, firstDay, seed, size } = DEFAULT_SETTINGS
  addCommand(program, 'generate', {
    summary: 'write made-up pings, to try the other commands on',
    description:
      "Write made-up pings, the usage reports that Firefox sends, in a file for each day. A list of add-ons and of release dates comes with them, for run's --amo and --releases.",
    common: [
      flag('--clients <count>', CLIENTS, wholeNumber(1, 100_000_000)).default(clients),
      flag('--days <count>', 'how many days they browse for', wholeNumber(1, 3650)).default(days),
      flag('--start <day>', 'the first of those days', corpusDay).default(firstDay, isoDate(firstDay)),
      flag(
        '--until <day>',
        'or end on the day before this one, with pings that count as active use',
        corpusDay,
      ).conflicts('start'),
    ],
    groups: {
      'What the pings are like': [
        sourceFlag("which of Firefox's two families of pings to make"),
        flag('--dirty', 'add wrong types, broken lines and requests for deletion').default(false),
        flag('--size <size>', 'slim, or full to be as bulky as real ones').choices(['slim', 'full']).default(size),
        flag('--seed <number>', 'the same seed gives the same bytes', wholeNumber(0)).default(seed),
      ],
    },
    examples: { 'Write pings/ here, with faults such as real ones have': 'generate . --dirty' },
  })
    .argument('<folder>', 'where to write pings/, amo.json and releases/', nonEmpty)
    .action(async (folder, flags) => (await import('../actions/generate.js')).generateCommand(folder, flags))
}
