import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { BlockEncoder } from '../../src/decode/block-encoder.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { computed, each, field, pings, sum, summarize } from '../../src/index.js'
import { Problems } from '../../src/tasks/problems.js'
import { pingmill } from '../support/cli.js'
import { mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { runOver } from './support.js'

const DAY = '2017-01-02'

/** Gives the problems of one process, and for each of its threads a function that decodes so many alike pings. */
function decoding(fields, types = ['main']) {
  const problems = new Problems(() => {})
  const threads = [1, 2].map(() => {
    const encoder = new BlockEncoder([{ reads: types.map((type) => ({ type })), fields }], DEFAULT_LIMITS)
    return (count, members) => {
      const ping = { type: 'main', clientId: 'c', id: 'd', creationDate: `${DAY}T00:00Z`, ...members }
      problems.saw(encoder.encodeAll(Array(count).fill({ bytes: Buffer.from(JSON.stringify(ping)) }), {}))
    }
  })
  return { problems, threads, missing: () => problems.findings.missing.map(({ path }) => path).sort() }
}

test('a job names the misspelt paths of a key, a measure, a condition and an item, and none of a built-in table', async () => {
  const addons = field.entries('environment.addons.activeAddons', field.object('', { kind: field.text('tpye') }))
  const table = summarize({
    name: 'slips',
    reads: [{ type: 'main' }],
    by: { version: field.text('application.verison'), channel: field.text('application.channel') },
    measures: {
      seconds: sum(field.integer('payload.inof.subsessionLength')),
      enabled: pings({ where: field.flag('enabled') }),
      withAddon: pings({ where: computed(each(addons), ([, { kind }]) => kind === 'extension') }),
    },
  })
  const input = ['a', 'b', 'c'].map((client) => mainPing(DAY, { client, addons: ['x'] }))
  const { missingFields, errors } = await runOver(input, { topology: [table] })
  assert.equal(missingFields.map(({ path, pings }) => `${path} ${pings}`).sort(), [
    'application.verison 3',
    'enabled 3',
    'environment.addons.activeAddons.*.tpye 3',
    'payload.inof.subsessionLength 3',
  ])
  assert.equal(errors, [])
})

test('the command warns of a missing field, and succeeds', async () => {
  const topology = join(scratch(), 'versions.ts')
  writeFileSync(
    topology,
    `import { field, pings, summarize } from 'pingmill'
    const by = { version: field.text('application.verison') }
    export default summarize({ name: 'versions', reads: [{ type: 'main' }], by, measures: { n: pings() } })`,
  )
  const { status, stdout } = await pingmill([
    'run',
    linesFile([mainPing(DAY)]),
    '--out',
    scratch(),
    '--topology',
    topology,
  ])
  assert.is(status, 0)
  assert.match(stdout, 'Warning: application.verison was missing from every ping (1 read)')
})

test('a path is found at its own place only, with any value, and a test for one is not sought', () => {
  const { threads, missing } = decoding({
    isNull: field.text('a.isNull'),
    belowNull: field.text('a.isNull.b'),
    belowText: field.text('a.text.b'),
    second: field.integer(['list', 1, 'n']),
    first: field.integer(['list', 0, 'n']),
    third: field.integer(['list', 2]),
    inSome: field.items('list', field.integer('n')),
    inNone: field.items('list', field.integer('m')),
    has: field.exists('nowhere'),
  })
  threads[0](1, { a: { isNull: null, text: 'x' }, list: [{ k: 1 }, { n: 1 }], m: 1 })
  assert.equal(missing(), ['a.isNull.b', 'a.text.b', 'list.*.m', 'list.0.n', 'list.2'])
})

test('a field is a problem after 1,000 pings, until one ping of any type in any thread has it', () => {
  const { problems, threads, missing } = decoding({ rare: field.text('rare') }, ['main', 'crash'])
  const open = () => problems.open.map(({ kind, subject }) => `${kind} ${subject}`)
  threads[0](999)
  assert.equal([missing(), open()], [['rare'], []])
  threads[1](1)
  assert.equal(open(), ['missing-field rare'])
  assert.equal(problems.errors, [])

  threads[1](500, { type: 'crash' })
  threads[1](1, { type: 'crash', rare: 'x' })
  threads[0](1)
  assert.equal([missing(), open()], [[], []])
})

test('an acknowledged field stays so as more pings lack it', () => {
  const { problems, threads } = decoding({ rare: field.text('rare') })
  threads[0](1000)
  const [{ count }] = problems.open
  problems.acknowledged = () => count
  threads[0](1000)
  assert.equal(problems.open, [])
})

test.run()
