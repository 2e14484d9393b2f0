// One hundred days of the same clients, told in each family of ping.
import * as assert from 'uvu/assert'
import { generate, generateLines } from '../../src/apps/generate/generate.js'
import { run } from '../../src/run.js'
import { linesFile, manifestOf, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const FOLDERS = ['churn', 'locale', 'addon_aggregates', 'addon_okrs']

/** The Glean corpus, the legacy file, and the output of a run over that file. */
export async function twinsOf(clients) {
  const settings = { clients, days: 100, seed: 21 }
  const glean = await generate(scratch(), { ...settings, source: 'glean' })
  // Glean has no longer sessions than this.
  const shortened = (line) =>
    String(line).replace(/(?<="subsessionLength":)\d+/, (length) => String(Math.min(Number(length), 100_000)))
  const legacy = linesFile([...generateLines(settings)].map(shortened))
  const out = scratch()
  await run({ inputs: [legacy], out, amo: glean.amo, releases: glean.releases, minInstalls: 2 })
  return { glean, legacy, out }
}

export function assertSameTables(out, legacyOut) {
  const [found, expected] = [out, legacyOut].map((folder) => Object.entries(tableDigests(folder)))
  for (const folder of FOLDERS) {
    const within = (digests) => digests.filter(([path]) => path.startsWith(`${folder}/`))
    assert.ok(within(expected).length > 14, folder)
    assert.equal(within(found), within(expected))
  }
  // Android's files differ, since Glean has no loader times and files Aurora under nightly.
  const androidRows = (folder) =>
    manifestOf(folder).files.reduce((sum, { output, rows }) => sum + (output === 'android_clients' ? rows : 0), 0)
  assert.ok(androidRows(legacyOut) > 100)
  assert.is(androidRows(out), androidRows(legacyOut))
}
