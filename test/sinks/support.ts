import { createHash } from 'node:crypto'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { ListObjectsV2Command } from '@aws-sdk/client-s3'
import * as assert from 'uvu/assert'
import { csv, days, MICROS_PER_DAY, Rows, weeks } from '../../src/index.js'
import { openDestinations } from '../../src/sinks/destination.js'
import { recordKey } from '../../src/sinks/ledger.js'
import { Sink } from '../../src/sinks/sink.js'
import { isS3Url } from '../../src/util/addresses.js'
import { parseS3Url, S3Store } from '../../src/util/s3-store.js'
import { scratch } from '../support/scratch.js'

/** 2017-01-01. */
export const SUNDAY = 17167
export const startOf = (day) => day * MICROS_PER_DAY
export const ALL = { watermark: 0, only: 'all' }

const words = { kind: 'client', name: 'words' }

export const wordsOutput = (name, period, more = {}) => ({
  name,
  period,
  reads: [words],
  files: (view) => [csv(`${name}/${view.name}/words.csv`, ['word'], view.rows(words))],
  ...more,
})
export const daily = wordsOutput('daily', days())
export const weekly = wordsOutput('weekly', weeks())

/** A daily table of words. `reads` counts the passes over its rows. */
export class Words {
  reads = 0
  #days = new Map()

  constructor(days = {}) {
    for (const [day, list] of Object.entries(days)) this.set(Number(day), list)
  }

  set(day, list, stamp = JSON.stringify(list)) {
    this.#days.set(day, { list, stamp })
  }

  async windows() {
    return new Map([...this.#days].map(([day, { stamp }]) => [day, stamp]))
  }

  rows(_table, first, until) {
    return new Rows(() => {
      this.reads++
      const days = [...this.#days].filter(([day]) => day >= first && day < until).sort(([a], [b]) => a - b)
      return days.map(([, { list }]) => list.map((word) => ({ word })))
    })
  }
}

export function memoryLedger() {
  const records = new Map()
  return {
    load: async () => [...records.values()],
    async save(saved) {
      for (const record of saved) records.set(recordKey(record), record)
    },
  }
}

export async function sinkFor(
  source,
  { outputs = [daily], outs = [scratch()], ledger = memoryLedger(), ...more } = {},
) {
  const topologies = [{ name: 'words', period: days(), tables: [words], outputs }]
  const destinations = await openDestinations(outs)
  const sink = new Sink({ topologies, source, ledger, destinations, ...more })
  return { sink, ledger, destinations, out: outs[0] }
}

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
export const manifestIn = (out) => JSON.parse(readFileSync(join(out, 'manifest.json'), 'utf8'))
export const revisionsIn = (out) => manifestIn(out).files.map(({ window, revision }) => `${window}:${revision}`)

/** Every file under a folder, hidden ones too, as `{ path: text }`. */
export function contentsOf(folder) {
  const paths = readdirSync(folder, { recursive: true }).filter((path) => statSync(join(folder, path)).isFile())
  return Object.fromEntries(paths.sort().map((path) => [path, readFileSync(join(folder, path), 'latin1')]))
}

export function assertManifestIsTrue(out) {
  const { 'manifest.json': _manifest, 'report.html': _report, ...found } = contentsOf(out)
  assert.equal(
    manifestIn(out).files.map(({ path, bytes, sha256 }) => [path, bytes, sha256]),
    Object.entries(found).map(([path, text]) => [path, text.length, sha256(Buffer.from(text, 'latin1'))]),
  )
}

/** The error with which a promise rejects. */
export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('it should have failed')),
    (error) => error,
  )

/** Every path under a destination, as the folder or the store itself lists it. */
export async function pathsIn({ name }) {
  if (!isS3Url(name)) return Object.keys(contentsOf(name)).sort()
  const { bucket, key } = parseS3Url(name)
  const Prefix = key.replace(/([^/])\/*$/, '$1/')
  const { Contents = [] } = await (await S3Store.connect()).client.send(
    new ListObjectsV2Command({ Bucket: bucket, Prefix }),
  )
  return Contents.map(({ Key }) => Key.slice(Prefix.length)).sort()
}
