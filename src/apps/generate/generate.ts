import { existsSync } from 'node:fs'
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { compactDate, type Day } from '../../api/time.js'
import { memberOf } from '../../decode/json-values.js'
import { causeOf, codeOf, PingmillError } from '../../util/errors.js'
import { amoDump } from './addons.js'
import { type Bulk, bulkVariants, withBulk } from './bulk.js'
import { BAD_FIRST_LINES, spoiledLine, spoiledPing } from './faults.js'
import { gleanPingsOf } from './glean.js'
import { pingOf } from './ping.js'
import { Random } from './random.js'
import { releaseFiles } from './releases.js'
import { type Upload, uploadsByDay } from './schedule.js'
import { type CorpusSettings, DEFAULT_SETTINGS, STREAM } from './settings.js'

/** Where a corpus is, as `run`, `--amo` and `--releases` take it, and how large. */
export interface Corpus {
  readonly pings: string
  readonly amo: string
  readonly releases: string
  /** Lines written; a few in a dirty corpus are blank. */
  readonly lines: number
  readonly bytes: number
}

/** This file holds the settings, and shows that the folder's pings may be replaced. */
const MARKER = '.generated.json'
const NEWLINE = Buffer.from('\n')
const WRITE_BYTES = 1 << 20

function linesOf(settings: CorpusSettings, upload: Upload, bulks: readonly Bulk[]): Buffer[] {
  const { seed, dirty, source, today } = settings
  const random = new Random(seed, STREAM.upload, upload.client, upload.submitted)
  const sound = pingOf(settings, upload)
  const legacy = dirty && random.chance(0.15) ? spoiledPing(sound, settings.firstDay, random) : sound
  const isGlean = source === 'glean' || (today !== undefined && memberOf(sound.application, 'name') === 'Fennec')
  const pings = isGlean
    ? gleanPingsOf(legacy, upload.submitted, new Random(seed, STREAM.glean, upload.client, upload.counter))
    : [legacy]
  return pings.map((ping) => {
    const slim = JSON.stringify(ping).replace(/"Timestamp":"(\d+)"/, '"Timestamp":$1')
    const isBulky = bulks.length > 0 && (ping.type === 'main' || memberOf(ping.metadata, 'document_type') === 'metrics')
    const line = Buffer.from(isBulky ? withBulk(slim, random.oneOf(bulks)) : slim)
    return dirty && random.chance(0.01) ? spoiledLine(line, random) : line
  })
}

function* linesByDay(settings: CorpusSettings): Iterable<readonly [Day, Iterable<Buffer>]> {
  const bulks = settings.size === 'full' ? bulkVariants(settings.seed) : []
  const badFirstLines = settings.dirty ? [...BAD_FIRST_LINES] : []
  function* lines(uploads: readonly Upload[]): Iterable<Buffer> {
    yield* badFirstLines.splice(0, 1).map((text) => Buffer.from(text))
    for (const upload of uploads) yield* linesOf(settings, upload, bulks)
  }
  for (const [day, uploads] of uploadsByDay(settings)) yield [day, lines(uploads)]
}

/** The lines that `generate` would write, without their line ends, in order of submission. */
export function* generateLines(options: Partial<CorpusSettings> = {}): Iterable<Buffer> {
  for (const [, lines] of linesByDay({ ...DEFAULT_SETTINGS, ...options })) yield* lines
}

async function prepare(folder: string, settings: CorpusSettings): Promise<void> {
  const isOurs = existsSync(join(folder, MARKER))
  const taken = ['pings', 'amo.json', 'releases'].find((name) => existsSync(join(folder, name)))
  if (taken && !isOurs) {
    throw new PingmillError(`${join(folder, taken)} was not generated and would be overwritten; name another folder`)
  }
  await mkdir(folder, { recursive: true })
  await writeFile(join(folder, MARKER), `${JSON.stringify(settings)}\n`)
  for (const name of ['pings', 'releases']) await mkdir(join(folder, name), { recursive: true })
  for (const name of await readdir(join(folder, 'pings'))) {
    if (/^\d{8}\.ndjson$/.test(name)) await rm(join(folder, 'pings', name))
  }
}

/** Writes `pings/YYYYMMDD.ndjson`, `amo.json` and `releases/`. The same settings give the same bytes. */
export async function generate(folder: string, options: Partial<CorpusSettings> = {}): Promise<Corpus> {
  const settings = { ...DEFAULT_SETTINGS, ...options }
  const [pings, amo, releases] = [join(folder, 'pings'), join(folder, 'amo.json'), join(folder, 'releases')]
  const corpus = { pings, amo, releases, lines: 0, bytes: 0 }

  function* chunksOf(lines: Iterable<Buffer>): Iterable<Buffer> {
    const held: Buffer[] = []
    let writtenUpTo = corpus.bytes
    for (const line of lines) {
      held.push(line, NEWLINE)
      corpus.lines++
      corpus.bytes += line.length + 1
      if (corpus.bytes - writtenUpTo < WRITE_BYTES) continue
      writtenUpTo = corpus.bytes
      yield Buffer.concat(held.splice(0))
    }
    yield Buffer.concat(held)
  }

  try {
    await prepare(folder, settings)
    await writeFile(amo, JSON.stringify(amoDump()))
    for (const [name, dates] of Object.entries(releaseFiles(settings.today)))
      await writeFile(join(releases, name), JSON.stringify(dates))
    for (const [day, lines] of linesByDay(settings)) {
      await writeFile(join(pings, `${compactDate(day)}.ndjson`), chunksOf(lines))
    }
  } catch (cause) {
    if (!codeOf(cause)) throw cause
    throw new PingmillError(`cannot write pings to ${folder}: ${causeOf(cause)}`, { cause })
  }
  return corpus
}
