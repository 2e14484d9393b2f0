import { type Command, InvalidArgumentError, Option } from 'commander'
import { type Day, isoDate } from '../../api/time.js'
import { type CorpusSettings, DEFAULT_SETTINGS } from '../../apps/generate/settings.js'
import { calendarDay, nonEmpty, wholeNumber } from '../flag-values.js'
import { flag, sourceFlag } from '../flags.js'
import { withCommas } from '../terminal.js'

type GenerateFlags = Omit<CorpusSettings, 'firstDay' | 'today'> & { readonly start: Day; readonly until?: Day }

function corpusDay(text: string): Day {
  const day = calendarDay(text)
  if (isoDate(day) >= '2015' && isoDate(day) < '2200') return day
  throw new InvalidArgumentError('Give a day from 2015 to 2199.')
}

async function writeCorpus(folder: string, { start, until, ...flags }: GenerateFlags): Promise<void> {
  const { generate } = await import('../../apps/generate/generate.js')
  const firstDay = until === undefined ? start : until - flags.days
  const { pings, amo, releases, lines, bytes } = await generate(folder, { ...flags, firstDay, today: until })
  if (until === undefined && flags.source !== 'glean')
    console.error('These pings do not say how much Firefox was used, so dau will be 0. Those of --until do.')
  console.log(`Wrote ${withCommas(lines)} lines (${(bytes / 1e6).toFixed(1)} MB). To make tables of them:`)
  const quoted = (path: string): string => (/^[\w./\\:-]+$/.test(path) ? path : `"${path}"`)
  const source = flags.source === 'glean' ? ' --source glean' : ''
  console.log(
    `  npx pingmill run ${quoted(pings)}${source} --amo ${quoted(amo)} --releases ${quoted(releases)} --min-installs 50 --out out/`,
  )
}

export function registerGenerate(program: Command): void {
  const { clients, days, firstDay, seed, size } = DEFAULT_SETTINGS
  program
    .command('generate')
    .description('write made-up pings, with an AMO dump and release dates to match')
    .argument('<folder>', 'where to write pings/, amo.json and releases/', nonEmpty)
    .option('--clients <count>', 'how many Firefox profiles send pings', wholeNumber(1, 100_000_000), clients)
    .option('--days <count>', 'how many days they browse for', wholeNumber(1, 3650), days)
    .addOption(flag('--start <day>', 'the first of those days', corpusDay).default(firstDay, isoDate(firstDay)))
    .addOption(
      flag('--until <day>', 'end the day before this one, with pings that show active use', corpusDay).conflicts(
        'start',
      ),
    )
    .option('--seed <number>', 'the same seed gives the same bytes', wholeNumber(0), seed)
    .addOption(
      new Option('--size <size>', 'full pings are as bulky as real ones').choices(['slim', 'full']).default(size),
    )
    .addOption(sourceFlag('which family of pings to make (default: legacy)'))
    .option('--dirty', 'add wrong types, broken lines and deletion requests', false)
    .action(writeCorpus)
}
