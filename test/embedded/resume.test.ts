import { spawnSync } from 'node:child_process'
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generate, generateLines } from '../../src/apps/generate/generate.js'
import { run } from '../../src/run.js'
import { packageFile } from '../../src/util/files.js'
import { pingmill, startPingmill } from '../support/cli.js'
import { deadLettersIn, filesUnder, linesFile, manifestOf, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'

const places = () => ({ out: join(scratch(), 'out'), state: join(scratch(), 'state'), minInstalls: 5 })
const argumentsFor = (pings, { out, state }) => [
  'run',
  pings,
  '--out',
  out,
  '--state',
  state,
  '--min-installs',
  5,
  '--commit-size',
  200,
  '--json',
]
const letters = (out) =>
  deadLettersIn(out)
    .map(({ origin, reason }) => `${origin} ${reason}`)
    .sort()

const { pings } = await generate(scratch(), { clients: 300, seed: 11, dirty: true })
const whole = places()
const began = performance.now()
const uninterrupted = JSON.parse((await pingmill(argumentsFor(pings, whole))).stdout)
const millisOfARun = performance.now() - began

async function assertFinishesRight(given) {
  const { status, stdout, stderr } = await pingmill(argumentsFor(pings, given))
  assert.is(status, 0, stderr)
  assert.equal(JSON.parse(stdout).total, uninterrupted.total)
  assert.equal(tableDigests(given.out), tableDigests(whole.out))
  assert.equal(letters(given.out), letters(whole.out))
  assert.equal(
    filesUnder(given.out).filter((path) => /(^|\/)\./.test(path)),
    [],
  )
}

test('killed again and again, a run ends with the same tables and each dead letter once', async () => {
  assert.is(letters(whole.out).length, uninterrupted.rejected)
  assert.ok(uninterrupted.rejected > 20)
  const given = places()
  let kills = 0
  for (const share of fc.sample(fc.integer({ min: 10, max: 45 }), { seed: 2, numRuns: 10 })) {
    const { child, ended } = startPingmill(argumentsFor(pings, given))
    await Promise.race([ended, setTimeout((millisOfARun * share) / 100)])
    child.kill('SIGKILL')
    if ((await ended).signal === 'SIGKILL') kills++
  }
  assert.ok(kills > 0)
  await assertFinishesRight(given)
})

test('killed while it writes its files, a run repairs them', async () => {
  const given = places()
  const { child, ended } = startPingmill(argumentsFor(pings, given))
  while (child.exitCode === null && !existsSync(join(given.out, 'churn'))) await setTimeout(1)
  child.kill('SIGKILL')
  await ended
  await assertFinishesRight(given)
})

if (available(process.platform !== 'win32', 'running out of room', 'it needs ulimit')) {
  test('a run that cannot write fails in one line, and resumes once there is room', async () => {
    const given = places()
    const command = [process.execPath, packageFile('dist/cli.cjs'), ...argumentsFor(pings, given).map(String)]
    const full = spawnSync('sh', ['-c', 'ulimit -f 1000; exec "$@"', 'sh', ...command], { encoding: 'utf8' })
    assert.is(full.status, 1)
    assert.match(full.stderr.trimEnd().split('\n').at(-1), /^pingmill: cannot write the state in .*file too large/i)
    await assertFinishesRight(given)
  })
}

test('a second run reads nothing and rewrites nothing', async () => {
  const before = manifestOf(whole.out)
  const again = await run({ inputs: [pings], ...whole })
  assert.is(again.read, 0)
  // Legacy pings have no events.
  assert.ok(
    again.outputs.every(({ name, written, unchanged }) => written === 0 && (unchanged > 0 || name === 'events')),
  )
  assert.equal(manifestOf(whole.out), before)
})

test('of a grown file the rest is read; a replaced one is read afresh, and dedupe does its work', async () => {
  const lines = [...generateLines({ clients: 40, seed: 12 })]
  const half = lines.length >> 1
  const [given, atOnce] = [places(), places()]
  const expected = await run({ inputs: [linesFile(lines)], ...atOnce })

  const file = linesFile(lines.slice(0, half))
  await run({ inputs: [file], ...given })
  appendFileSync(file, readFileSync(linesFile(lines.slice(half))))
  const grown = await run({ inputs: [file], ...given })
  assert.equal([grown.read, grown.total], [lines.length - half, expected.total])
  assert.equal(tableDigests(given.out), tableDigests(atOnce.out))
  assert.ok(manifestOf(given.out).files.some(({ revision }) => revision === 2))

  writeFileSync(file, readFileSync(linesFile(lines.toReversed())))
  const replaced = await run({ inputs: [file], ...given })
  assert.equal([replaced.read, replaced.duplicates], [lines.length, lines.length])
  assert.equal(tableDigests(given.out), tableDigests(atOnce.out))
})

test.run()
