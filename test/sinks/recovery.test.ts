import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { compactDate } from '../../src/index.js'
import { scratch } from '../support/scratch.js'
import { ALL, assertManifestIsTrue, contentsOf, manifestIn, memoryLedger, SUNDAY, sinkFor, Words } from './support.js'

class Crash extends Error {}

/** Makes every lasting change after the first `steps` fail, as if the process had died there. */
function dyingAfter(steps, ledger) {
  let left = steps
  const step = () => {
    if (left-- <= 0) throw new Crash()
  }
  return {
    ledger: { load: ledger.load, save: async (records) => step() ?? ledger.save(records) },
    infect(destination) {
      const [publish, remove] = [destination.publish.bind(destination), destination.remove.bind(destination)]
      destination.remove = async (path) => step() ?? remove(path)
      destination.publish = async (drafts) => {
        for (const draft of drafts) await (step() ?? publish([draft]))
      }
    },
  }
}

const round = fc.record({
  changes: fc.array(fc.tuple(fc.nat(2), fc.constantFrom([], ['a'], ['b'], ['a', 'b'])), { maxLength: 3 }),
  steps: fc.nat(7),
})

test('after crashes between any two steps, one publish repairs all, and a revision never falls or is reused', async () => {
  let crashes = 0
  const property = fc.asyncProperty(fc.array(round, { minLength: 3, maxLength: 6 }), async (rounds) => {
    const [source, ledger, outs] = [new Words(), memoryLedger(), [scratch(), scratch()]]
    const expected = new Map()
    const seen = new Map()
    for (const { changes, steps } of [...rounds, { changes: [], steps: Infinity }]) {
      for (const [day, words] of changes) {
        source.set(SUNDAY + day, words)
        expected.set(`daily/${compactDate(SUNDAY + day)}/words.csv`, words)
      }
      const dying = dyingAfter(steps, ledger)
      const { sink, destinations } = await sinkFor(source, { outs, ledger: dying.ledger })
      destinations.forEach(dying.infect)
      await sink.publish(ALL).catch((error) => (error instanceof Crash ? crashes++ : Promise.reject(error)))
      if (!contentsOf(outs[0])['manifest.json']) continue
      for (const file of manifestIn(outs[0]).files) {
        const last = seen.get(file.path) ?? file
        assert.ok(file.revision > last.revision || (file.revision === last.revision && file.sha256 === last.sha256))
        seen.set(file.path, file)
      }
    }
    const { 'manifest.json': _, ...files } = contentsOf(outs[0])
    const filled = [...expected].filter(([, words]) => words.length > 0)
    assert.equal(files, Object.fromEntries(filled.map(([path, words]) => [path, `word\n${words.join('\n')}\n`])))
    assert.equal(contentsOf(outs[1]), contentsOf(outs[0]))
    assertManifestIsTrue(outs[0])
  })
  await fc.assert(property, { seed: 1, numRuns: 60 })
  assert.ok(crashes > 30)
})

test('an open window that a crash left half published is repaired by a publish of closed windows', async () => {
  const [source, ledger] = [new Words({ [SUNDAY]: ['a'] }), memoryLedger()]
  const dying = dyingAfter(1, ledger)
  const { sink, destinations, out } = await sinkFor(source, { ledger: dying.ledger })
  destinations.forEach(dying.infect)
  assert.instance(await sink.publish(ALL).catch((error) => error), Crash)
  await (await sinkFor(source, { ledger, outs: [out] })).sink.publish({ watermark: 0, only: 'closed' })
  assert.is(contentsOf(out)['daily/20170101/words.csv'], 'word\na\n')
})

test.run()
