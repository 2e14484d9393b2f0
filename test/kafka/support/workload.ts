import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import * as assert from 'uvu/assert'
import { generate } from '../../../src/apps/generate/generate.js'
import { filesUnder } from '../../support/outputs.js'
import { assertCountsAgree, assertTablesAgree, expectedFor, tableFlags } from '../../support/reference.js'
import { scratch } from '../../support/scratch.js'
import { App } from './app.js'

function linesIn(file) {
  const lines = readFileSync(file, 'latin1').split('\n')
  return lines.filter((line) => line.trim() !== '').map((line) => Buffer.from(line, 'latin1'))
}

/** A corpus, and what the independent reference makes of it. */
export async function workload(settings) {
  const corpus = await generate(scratch(), settings)
  const files = filesUnder(corpus.pings).map((name) => join(corpus.pings, name))
  const flags = tableFlags(corpus, 5)
  const expected = await expectedFor([corpus.pings], flags)
  const lines = files.flatMap(linesIn)
  return {
    files,
    lines,
    expected,

    /** What the reference makes of other lines, with the same flags. */
    expectedOf(others: readonly Buffer[]) {
      const file = join(scratch(), 'pings.ndjson')
      writeFileSync(file, Buffer.concat(others.flatMap((line) => [line, Buffer.from('\n')])))
      return expectedFor([file], flags)
    },

    /** Nothing is sealed, since a deletion request would then leave files as they are, unlike the reference. */
    newApp: (brokers, { flags: more = [], ...options } = {}) =>
      App.create(brokers, { ...options, flags: [...flags, '--retention', 'unlimited', ...more] }),

    /** Sends the lines that are still unsent, up to this share of them all. */
    feed: (app, share = 1) => app.send(lines.slice(app.sent, Math.ceil(share * lines.length))),

    /** Every table, count and dead letter, once. */
    async assertExact(app, out = app.out) {
      await assertTablesAgree(expected, out)
      assertCountsAgree(expected, await app.counts())
      const origins = (await app.records(app.names.deadLetters)).map(({ headers }) => headers.get('origin'))
      assert.equal([origins.length, new Set(origins).size], [expected.counts.rejected, expected.counts.rejected])
    },
  }
}
