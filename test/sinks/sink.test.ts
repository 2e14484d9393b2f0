import { copyFileSync, existsSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { mock } from 'node:test'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { countTimes, NOT_BEGUN } from '../../src/engine/beginning.js'
import { coverageOf } from '../../src/engine/coverage.js'
import { csv, days, json, Rows } from '../../src/index.js'
import { StoreLedger } from '../../src/sinks/ledger.js'
import { Store } from '../../src/state/store.js'
import { PingmillError } from '../../src/util/errors.js'
import { scratch } from '../support/scratch.js'
import {
  ALL,
  assertManifestIsTrue,
  contentsOf,
  daily,
  failureOf,
  manifestIn,
  revisionsIn,
  SUNDAY,
  sha256,
  sinkFor,
  startOf,
  Words,
  weekly,
  wordsOutput,
} from './support.js'

const MONDAY = SUNDAY + 1
const SUNDAY_FILE = 'daily/20170101/words.csv'
const twoDays = () => new Words({ [SUNDAY]: ['a', 'b'], [MONDAY]: ['c'] })
const tally = (summary) => summary.outputs.map(({ written, unchanged, removed }) => [written, unchanged, removed])
const finalsIn = (out) => manifestIn(out).files.map(({ final }) => final)

test('each output gets the windows of its own period, and the manifest describes them', async () => {
  const { sink, out } = await sinkFor(twoDays(), { outputs: [daily, weekly] })
  assert.equal(await sink.publish({ watermark: startOf(MONDAY), only: 'all' }), {
    outputs: [
      { name: 'daily', written: 2, unchanged: 0, removed: 0, rows: 3 },
      { name: 'weekly', written: 1, unchanged: 0, removed: 0, rows: 3 },
    ],
    failures: [],
    leftFromEarlier: 0,
    kept: [],
    mismatches: [],
    leftOut: [],
  })
  assert.is(contentsOf(out)['weekly/20170101-20170107/words.csv'], 'word\na\nb\nc\n')
  assert.equal(manifestIn(out).files[0], {
    path: SUNDAY_FILE,
    output: 'daily',
    window: '20170101',
    rows: 2,
    bytes: 9,
    sha256: sha256('word\na\nb\n'),
    revision: 1,
    final: true,
    sealed: false,
    complete: false,
    input: null,
  })
  assert.equal(finalsIn(out), [true, false, false])
  assertManifestIsTrue(out)
})

test('equal runs give equal folders', async () => {
  const runs = [await sinkFor(twoDays()), await sinkFor(twoDays())]
  for (const { sink } of runs) await sink.publish(ALL)
  assert.equal(contentsOf(runs[0].out), contentsOf(runs[1].out))
})

test('a window is written once the watermark has passed its close by the grace', async () => {
  const { sink, out } = await sinkFor(twoDays())
  await sink.publish({ watermark: startOf(MONDAY) + 9, only: 'closed', graceMicros: 10 })
  assert.equal(revisionsIn(out), [])
  await sink.publish({ watermark: startOf(MONDAY) + 10, only: 'closed', graceMicros: 10 })
  assert.equal(revisionsIn(out), ['20170101:1'])
})

test('a window turns final without being read again, unless that is vetoed', async () => {
  const source = twoDays()
  const { sink, out } = await sinkFor(source)
  await sink.publish(ALL)
  source.reads = 0
  const isFinal = (_topology, output, window) => output === daily && window !== SUNDAY
  assert.equal(tally(await sink.publish({ watermark: startOf(MONDAY + 1), only: 'all', isFinal })), [[0, 2, 0]])
  assert.equal([source.reads, finalsIn(out), revisionsIn(out)], [0, [false, true], ['20170101:1', '20170102:1']])
})

test('a window with rows still to write is not marked final during its grace', async () => {
  const source = twoDays()
  const { sink, out } = await sinkFor(source)
  await sink.publish(ALL)
  source.set(SUNDAY, ['late'])
  await sink.publish({ watermark: startOf(MONDAY), only: 'closed', graceMicros: 10 })
  assert.equal(finalsIn(out), [false, false])
})

test('changed bytes take the next revision, and unchanged ones keep theirs', async () => {
  const source = twoDays()
  const { sink, out } = await sinkFor(source)
  await sink.publish(ALL)
  source.set(SUNDAY, ['a', 'b'], 'another stamp')
  source.set(MONDAY, ['d'])
  assert.equal(tally(await sink.publish(ALL)), [[1, 1, 0]])
  assert.equal(revisionsIn(out), ['20170101:1', '20170102:2'])
})

test('a change of settings writes the files again', async () => {
  const outputWith = (limit) =>
    wordsOutput('limit', days(), { dependsOn: { limit }, files: ({ name }) => [json(name, Rows.of([['n', limit]]))] })
  const { sink, ledger, out } = await sinkFor(twoDays(), { outputs: [outputWith(1)] })
  await sink.publish(ALL)
  await (await sinkFor(twoDays(), { outputs: [outputWith(2)], ledger, outs: [out] })).sink.publish(ALL)
  assert.equal(JSON.parse(contentsOf(out)['20170101']), { n: 2 })
})

test('a window that empties loses its file and folder, and its revisions go on when it returns', async () => {
  const source = twoDays()
  const { sink, out } = await sinkFor(source)
  await sink.publish(ALL)
  source.set(SUNDAY, [])
  assert.equal(tally(await sink.publish(ALL)), [[0, 1, 1]])
  assert.not(existsSync(join(out, 'daily/20170101')))
  assertManifestIsTrue(out)
  await (await sinkFor(twoDays(), { outs: [out] })).sink.publish(ALL)
  assert.equal(revisionsIn(out), ['20170101:2', '20170102:1'])
  assert.equal(manifestIn(out).removed, [])
})

test('a deleted file, an altered one of the same size and a damaged manifest are repaired', async () => {
  const { sink, out } = await sinkFor(twoDays())
  await sink.publish(ALL)
  const before = contentsOf(out)
  writeFileSync(join(out, SUNDAY_FILE), 'word\nx\ny\n')
  rmSync(join(out, 'daily/20170102'), { recursive: true })
  writeFileSync(join(out, 'manifest.json'), '{"format')
  assert.equal(tally(await sink.publish(ALL)), [[2, 0, 0]])
  assert.equal(contentsOf(out), before)
})

test('an idle sink asks a remote destination for little, and still notices that it was emptied', async () => {
  const {
    sink,
    out,
    destinations: [destination],
  } = await sinkFor(twoDays())
  Object.assign(destination, { isLocal: false })
  await sink.publish(ALL)
  const stat = mock.method(destination, 'stat')
  let now = performance.now()
  mock.method(performance, 'now', () => now)
  try {
    for (let second = 0; second < 65; second++, now += 1000) assert.not(await sink.hasChanged())
    // Six looks at the manifest and a file. A folder is asked again as each of the three is first read.
    assert.is(stat.mock.callCount(), 6 * 2 + 3)
    rmSync(out, { recursive: true })
    now += 10_000
    assert.ok(await sink.hasChanged())
  } finally {
    mock.restoreAll()
  }
  assert.equal(tally(await sink.publish(ALL)), [[2, 0, 0]])
})

test('a new destination is filled from a ledger that was reopened', async () => {
  const [state, first, second] = [scratch(), scratch(), scratch()]
  for (const outs of [[first], [first, second]]) {
    const store = await Store.open(state)
    const source = twoDays()
    const { sink } = await sinkFor(source, { outs, ledger: new StoreLedger(store) })
    assert.equal(tally(await sink.publish(ALL)), [[2, 0, 0]])
    await sink.publish(ALL)
    assert.is(source.reads, 2)
    await store.close()
  }
  assert.equal(contentsOf(second), contentsOf(first))
})

test('a fresh ledger continues the manifest, and leaves listed what it does not know', async () => {
  const { sink, out } = await sinkFor(
    new Words({ [SUNDAY]: ['a'], [MONDAY]: ['b'], [MONDAY + 1]: ['c'], [MONDAY + 2]: ['d'] }),
  )
  await sink.publish(ALL)
  const later = await sinkFor(new Words({ [MONDAY]: ['b'], [MONDAY + 1]: ['new'], [MONDAY + 2]: [] }), { outs: [out] })
  const summary = await later.sink.publish(ALL)
  assert.equal([tally(summary), summary.leftFromEarlier], [[[1, 1, 1]], 1])
  assert.equal(revisionsIn(out), ['20170101:1', '20170102:1', '20170103:2'])
  assertManifestIsTrue(out)
})

test('revisions rise when two states take turns in one folder', async () => {
  const one = await sinkFor(new Words({ [SUNDAY]: ['one'] }))
  const other = await sinkFor(new Words({ [SUNDAY]: ['other'] }), { outs: [one.out] })
  for (const [turn, { sink }] of [one, other, one, other].entries()) {
    await sink.publish(ALL)
    assert.equal(revisionsIn(one.out), [`20170101:${turn + 1}`])
    assertManifestIsTrue(one.out)
  }
})

test('a renamed output takes over its files', async () => {
  const { sink, out, ledger } = await sinkFor(twoDays())
  await sink.publish(ALL)
  const renamed = await sinkFor(twoDays(), { outs: [out], ledger, outputs: [{ ...daily, name: 'renamed' }] })
  assert.is((await renamed.sink.publish(ALL)).leftFromEarlier, 0)
  assert.equal(
    manifestIn(out).files.map(({ output }) => output),
    ['renamed', 'renamed'],
  )
})

test("another program's manifest, and one of a newer format, are refused untouched", async () => {
  for (const [text, why] of [
    ['{"manifest_version":2}', /not pingmill's/],
    ['{"format":2}', /newer pingmill/],
  ]) {
    const { sink, out } = await sinkFor(twoDays())
    writeFileSync(join(out, 'manifest.json'), text)
    assert.match((await failureOf(sink.check())).message, why)
    assert.match((await failureOf(sink.publish(ALL))).message, why)
    assert.equal(contentsOf(out), { 'manifest.json': text })
  }
})

test('a sealed window stays as it is, whatever the source then holds', async () => {
  const source = twoDays()
  const { sink, out, ledger } = await sinkFor(source)
  await sink.publish(ALL)
  const { sealed, through } = await sink.seal(startOf(MONDAY))
  assert.equal([sealed.map(({ window }) => window), through], [['20170101'], startOf(MONDAY)])
  source.set(SUNDAY, [])
  source.set(MONDAY, ['d'])
  assert.is((await sink.publish(ALL)).leftFromEarlier, 0)
  assert.equal(revisionsIn(out), ['20170101:1', '20170102:2'])
  assertManifestIsTrue(out)

  const elsewhere = await sinkFor(source, { ledger })
  const { mismatches } = await elsewhere.sink.publish(ALL)
  assert.equal(mismatches, [{ destination: elsewhere.out, missing: [SUNDAY_FILE], different: [] }])
  assert.equal(revisionsIn(elsewhere.out), ['20170102:2'])
})

for (const [size, padding] of [
  ['small', ''],
  ['large', 'x'.repeat(2 << 20)],
]) {
  test(`a state that is given another's folder lists its ${size} sealed files as they are, and says that they differ`, async () => {
    const [old, fixed] = [new Words({ [SUNDAY]: [`10${padding}`] }), new Words({ [SUNDAY]: [`20${padding}`] })]
    const coverage = coverageOf([countTimes(NOT_BEGUN, [startOf(SUNDAY)])])
    const closed = { watermark: startOf(MONDAY), only: 'closed', coverage }
    const [first, second] = [await sinkFor(old), await sinkFor(fixed)]
    for (const { sink } of [first, second]) {
      await sink.publish(closed)
      await sink.seal(startOf(MONDAY))
    }
    const before = manifestIn(first.out)
    assert.ok(before.files[0].sealed)
    const { sink, out } = await sinkFor(fixed, { ledger: second.ledger, outs: [first.out] })
    assert.equal((await sink.publish(closed)).mismatches, [{ destination: out, missing: [], different: [SUNDAY_FILE] }])
    assert.equal(manifestIn(out), before)

    copyFileSync(join(second.out, SUNDAY_FILE), join(out, SUNDAY_FILE))
    const restarted = await sinkFor(fixed, { ledger: second.ledger, outs: [out] })
    assert.equal([(await restarted.sink.publish(closed)).mismatches, revisionsIn(out)], [[], ['20170101:2']])
    assertManifestIsTrue(out)
  })
}

test('a window is not sealed while a correction to it is unwritten', async () => {
  const source = twoDays()
  const { sink } = await sinkFor(source)
  await sink.publish(ALL)
  source.set(MONDAY, ['late'])
  const { sealed, through } = await sink.seal(startOf(MONDAY + 5))
  assert.equal([sealed.map(({ window }) => window), through], [['20170101'], startOf(MONDAY + 1) - 1])
})

test('an output that throws is named with its window, keeps its old file and harms no other', async () => {
  const source = twoDays()
  const checked = ({ word }) => {
    if (word === 'bad') throw new Error('a bad\nword')
    return { word }
  }
  const fussy = wordsOutput('fussy', days(), {
    files: (view) => [csv(`fussy/${view.name}.csv.gz`, ['word'], view.rows(daily.reads[0]).map(checked))],
  })
  const { sink, out } = await sinkFor(source, { outputs: [daily, fussy] })
  await sink.publish(ALL)
  source.set(SUNDAY, ['bad'])
  assert.equal((await sink.publish(ALL)).failures, [{ output: 'fussy', window: '20170101', message: 'a bad word' }])
  assert.equal(revisionsIn(out), ['20170101:2', '20170102:1', '20170101:1', '20170102:1'])
  assertManifestIsTrue(out)
})

test('a path that escapes, or that another file has, fails only its own window', async () => {
  const at = (name, path) => wordsOutput(name, days(), { files: () => [json(path, Rows.of([]))] })
  const outputs = [at('escaping', '../x.json'), at('reserved', 'manifest.json'), at('fixed', 'same.json')]
  const parent = scratch()
  const { sink } = await sinkFor(twoDays(), { outputs, outs: [join(parent, 'out')] })
  const { failures } = await sink.publish(ALL)
  assert.equal(
    failures.map(({ output }) => output),
    ['escaping', 'escaping', 'fixed', 'reserved', 'reserved'],
  )
  assert.equal(Object.keys(contentsOf(parent)), ['out/manifest.json', 'out/same.json'])
})

test('nothing appears when ownership cannot be proved', async () => {
  const { sink, out } = await sinkFor(twoDays(), { beforePublish: () => Promise.reject(new Error('fenced')) })
  assert.is((await failureOf(sink.publish(ALL))).message, 'fenced')
  assert.equal(contentsOf(out), {})
})

test('a failing destination throws one line, and the next publish finishes the work', async () => {
  const { sink, out } = await sinkFor(twoDays())
  writeFileSync(join(out, 'daily'), 'in the way')
  const error = await failureOf(sink.publish(ALL))
  assert.instance(error, PingmillError)
  assert.match(error.message, /^cannot write .*words\.csv: part of the path is a file/)
  rmSync(join(out, 'daily'))
  await sink.publish(ALL)
  assert.equal(revisionsIn(out), ['20170101:1', '20170102:1'])
  assertManifestIsTrue(out)
})

test.run()
