// Mozilla's release dates, as `--releases` names them.

import type { ReleaseDates } from '../../topologies/releases.js'
import { parseDate } from '../api/time.js'
import { isObject } from '../decode/json-values.js'
import { fetchS3 } from '../sinks/destination.js'
import { isMissing, readJsonDocument } from '../sources/files/reference-file.js'
import { withoutSecrets } from '../util/addresses.js'
import { PingmillError } from '../util/errors.js'

const RELEASE_FILE = /([\w-]+)_history_(?:major|stability)_releases\.json$/

async function readReleaseFile(location: string): Promise<ReleaseDates> {
  const history = await readJsonDocument(location, 'the --releases file', { fetchS3 })
  if (!isObject(history)) {
    throw new PingmillError(`--releases ${withoutSecrets(location)} is not an object of versions and their dates`)
  }
  const entries = Object.entries(history).map(([version, written]) => {
    const date = /^(\d{4})[-/](\d\d)[-/](\d\d)([T ]|$)/.exec(String(written).trim())?.slice(1, 4).join('-') ?? ''
    if (parseDate(date) !== null && (date < '2014' || /^\d+(\.\d+)*$/.test(version.trim())))
      return [version.trim(), date]
    throw new PingmillError(
      `--releases ${withoutSecrets(location)} has ${JSON.stringify(version)}: ${JSON.stringify(written)}, where "50.1.0": "2016-12-13" or its like belongs`,
    )
  })
  return Object.fromEntries(entries)
}

async function readHistories(folder: string, product: string): Promise<ReleaseDates[]> {
  const histories = await Promise.all(
    ['major', 'stability'].map((kind) => readReleaseFile(`${folder}/${product}_history_${kind}_releases.json`)),
  )
  if (histories.flatMap(Object.values).some((date) => date >= '2014')) return histories
  throw new PingmillError(`--releases ${withoutSecrets(folder)} lists no release from 2014 or later`)
}

/** The releases of `app`, or Firefox's if it has no files: many forks keep Firefox's versions. */
export async function readReleases(
  location: string,
  app: string,
): Promise<{ releases: ReleaseDates[]; notices: string[] }> {
  // People name one of the two files as often as their folder.
  const named = RELEASE_FILE.exec(location)
  const folder = (named ? location.slice(0, named.index) || '.' : location).replace(/[/\\]+$/, '')
  const own = app.toLowerCase().replace(/[^a-z0-9-]+/g, '_')
  const [product, isChosen] = named ? [named[1], true] : [own, own === 'firefox']
  try {
    return { releases: await readHistories(folder, product), notices: [] }
  } catch (error) {
    if (isChosen || !isMissing(error)) throw error
  }
  const notice = `--releases lacks ${own}_history_major_releases.json or its stability file, so start_version is Firefox's, not that of ${app}.`
  return { releases: await readHistories(folder, 'firefox'), notices: [notice] }
}
