import type { Day } from '../../api/time.js'
import { generate } from '../../apps/generate/generate.js'
import type { CorpusSettings } from '../../apps/generate/settings.js'
import { withCommas } from '../../util/text.js'
import { megabytes } from '../terminal.js'

type GenerateFlags = Omit<CorpusSettings, 'firstDay' | 'today'> & { readonly start: Day; readonly until?: Day }

export async function generateCommand(folder: string, { start, until, ...flags }: GenerateFlags): Promise<void> {
  const firstDay = until === undefined ? start : until - flags.days
  const { pings, amo, releases, lines, bytes } = await generate(folder, { ...flags, firstDay, today: until })
  if (until === undefined && flags.source !== 'glean')
    console.error('These pings do not say how much Firefox was used, so dau will be 0. Those of --until do.')
  console.log(`Wrote ${withCommas(lines)} lines (${megabytes(bytes)}). To make tables of them:`)
  const quoted = (path: string): string => (/^[\w./\\:-]+$/.test(path) ? path : `"${path}"`)
  const source = flags.source === 'glean' ? ' --source glean' : ''
  console.log(
    `  npx pingmill run ${quoted(pings)}${source} --amo ${quoted(amo)} --releases ${quoted(releases)} --min-installs 50 --out out/`,
  )
}
