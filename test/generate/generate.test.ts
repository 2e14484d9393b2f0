import { createHash } from 'node:crypto'
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generate, generateLines } from '../../src/apps/generate/generate.js'
import { run } from '../../src/run.js'
import { contentsOf } from '../sinks/support.js'
import { pingmill } from '../support/cli.js'
import { dayOf } from '../support/main-pings.js'
import { scratch } from '../support/scratch.js'

const pingsOf = (options) => [...generateLines(options)].map((line) => JSON.parse(line))
const population = pingsOf({ clients: 3000, days: 7 })

test('the same settings give the same bytes, and another seed gives other clients', async () => {
  const [one, two] = [scratch(), scratch()]
  for (const folder of [one, two]) await generate(folder, { clients: 50, dirty: true })
  assert.equal(contentsOf(one), contentsOf(two))
  const ids = new Set(population.map(({ clientId }) => clientId))
  assert.not(pingsOf({ clients: 50, seed: 2 }).some(({ clientId }) => ids.has(clientId)))
})

test('a corpus has the bytes that version 0.1.0 gave it', async () => {
  const folder = scratch()
  await generate(folder, { clients: 60, days: 9, firstDay: dayOf('2021-03-04'), dirty: true, size: 'full' })
  const hash = createHash('sha256')
  for (const [path, text] of Object.entries(contentsOf(folder)))
    if (/^(pings|releases)/.test(path)) hash.update(text, 'latin1')
  assert.is(hash.digest('hex'), 'b248568b748bd010a9b731255f10beea6881e7b62664a049608eb414c0f2051b')
})

test('a dirty corpus of full Glean pings has every outcome, and fills every table', async () => {
  const { pings } = await generate(scratch(), { clients: 150, days: 3, source: 'glean', dirty: true, size: 'full' })
  const result = await run({ inputs: [pings], out: scratch(), source: 'glean', minInstalls: 1 })
  for (const outcome of ['accepted', 'duplicates', 'ignored', 'rejected']) assert.ok(result[outcome] > 0, outcome)
  assert.equal([result.errors, result.wrongTypes, result.outputs.filter(({ rows }) => rows === 0)], [[], [], []])
  assert.ok(Object.values(contentsOf(pings)).some((text) => text.includes('"timing_distribution":{"')))
})

test("a corpus that is brought up to a day ends the day before, with that year's Firefox and Glean on Android", () => {
  const today = dayOf('2026-03-10')
  const pings = pingsOf({ clients: 200, firstDay: today - 7, days: 7, today })
  const days = pings.map(
    ({ meta, submission_timestamp }) => meta?.submissionDate ?? submission_timestamp.slice(0, 10).replaceAll('-', ''),
  )
  assert.equal([days[0], days.at(-1)], ['20260303', '20260309'])
  const [desktop, android] = [pings.filter(({ type }) => type), pings.filter(({ type }) => !type)]
  assert.ok(desktop.every(({ type, application }) => type === 'main' && Number.parseInt(application.version, 10) > 130))
  assert.ok(desktop.some(({ payload }) => payload.processes.parent.scalars['browser.engagement.active_ticks'] > 0))
  assert.ok(android.some(({ metadata }) => metadata.document_namespace === 'org-mozilla-firefox'))
})

test('a file holds the pings submitted on its day, in order, and the totals are true', async () => {
  const corpus = await generate(scratch(), { clients: 300, days: 10 })
  const files = Object.entries(contentsOf(corpus.pings))
  let [lines, last] = [0, 0n]
  for (const [name, text] of files) {
    for (const [, digits] of text.matchAll(/"Timestamp":(\d+)/g)) {
      const day = new Date(Number(BigInt(digits) / 1_000_000n)).toISOString().slice(0, 10).replaceAll('-', '')
      assert.is(name, `${day}.ndjson`)
      assert.ok(BigInt(digits) >= last)
      last = BigInt(digits)
      lines++
    }
  }
  assert.equal([corpus.lines, corpus.bytes], [lines, files.reduce((sum, [, text]) => sum + text.length, 0)])
})

test('one or two pings in a hundred come twice, the same but for their envelope', () => {
  const first = new Map()
  for (const { meta: _, ...ping } of population) {
    assert.equal(ping, first.get(ping.id) ?? ping)
    first.set(ping.id, ping)
  }
  const repeated = 1 - first.size / population.length
  assert.ok(repeated > 0.01 && repeated < 0.02, `${repeated}`)
})

test('add-ons go together by taste, and the toolbar is always side-loaded', () => {
  const latest = new Map(population.map((ping) => [ping.clientId, Object.values(ping.environment.addons.activeAddons)]))
  const clients = [...latest.values()]
  const having = (name, among) => among.filter((addons) => addons.some((addon) => addon.name === name))
  const share = (name, among) => having(name, among).length / among.length
  assert.ok(share('NoScript', having('Ghostery', clients)) > 3 * share('NoScript', having('Firebug', clients)))
  assert.ok(share('Web Developer', having('Firebug', clients)) > 3 * share('Web Developer', clients))
  const toolbars = clients.flat().filter(({ name }) => name.endsWith('Toolbar'))
  assert.ok(toolbars.length > 100 && toolbars.every(({ foreignInstall }) => foreignInstall))
})

test('a full ping is a slim one with the bulk of a real one', () => {
  const settings = { clients: 20, days: 3 }
  const slim = pingsOf(settings)
  const full = pingsOf({ ...settings, size: 'full' })
  assert.is(full.length, slim.length)
  for (const [at, ping] of full.entries()) {
    if (ping.type !== 'main') continue
    const bytes = JSON.stringify(ping).length
    assert.ok(bytes > 60_000 && bytes < 350_000, `${bytes}`)
    const histograms = Object.fromEntries(
      Object.entries(ping.payload.histograms).filter(([name]) => /^WEAVE/.test(name)),
    )
    assert.equal({ ...ping, payload: { histograms, info: ping.payload.info } }, slim[at])
  }
})

test('a dirty corpus has broken lines, bad bytes, odd ids and deletion requests', () => {
  const text = Buffer.concat([...generateLines({ clients: 1000, days: 10, dirty: true })]).toString('latin1')
  for (const sign of ['<html>', 'gr\xe1ficos', '"__proto__":{', '"deletion-request"', '"clientId":"{']) {
    assert.ok(text.includes(sign), sign)
  }
})

test('generating again replaces the earlier corpus whole', async () => {
  const [again, fresh] = [scratch(), scratch()]
  await generate(again, { clients: 20, days: 60 })
  for (const folder of [again, fresh]) await generate(folder, { clients: 20, days: 2 })
  assert.equal(contentsOf(again), contentsOf(fresh))
})

test('the command starts on the day that it is given', async () => {
  const folder = join(scratch(), 'new')
  const flags = ['--clients', '1,000', '--days', 1, '--start', '20240229']
  const { status, stderr } = await pingmill(['generate', folder, ...flags])
  assert.equal([status, readdirSync(join(folder, 'pings'))[0]], [0, '20240229.ndjson'])
  assert.match(stderr, 'dau will be 0')
})

test('with --until, the command ends on the day before, and has no late uploads after it', async () => {
  const folder = scratch()
  const { stderr } = await pingmill(['generate', folder, '--clients', 100, '--days', 2, '--until', '2024-03-01'])
  assert.equal([stderr, readdirSync(join(folder, 'pings'))], ['', ['20240228.ndjson', '20240229.ndjson']])
})

test('the command refuses wrong flags, and a folder of real pings, in one line', async () => {
  const folder = scratch()
  for (const flags of [
    ['--clients', '0'],
    ['--days', '1.5'],
    ['--size', 'big'],
    ['--start', '2017-02-30'],
    ['--start', '2017-02-01', '--until', '2017-03-01'],
  ]) {
    assert.is((await pingmill(['generate', folder, ...flags])).status, 2)
  }
  mkdirSync(join(folder, 'pings'))
  writeFileSync(join(folder, 'pings/20170101.ndjson'), 'real')
  const { status, stderr } = await pingmill(['generate', folder])
  assert.equal([status, readFileSync(join(folder, 'pings/20170101.ndjson'), 'utf8')], [1, 'real'])
  assert.match(stderr, /^pingmill: .*would be overwritten; name another folder\n$/)
})

test.run()
