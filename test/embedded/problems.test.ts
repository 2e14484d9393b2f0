import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { startServe } from '../http/support.js'
import { pingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { mainPing } from '../support/main-pings.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const THROWING = `import { days, defineTopology, groupTable } from 'pingmill'
const tables = [groupTable({ name: 'seen', by: [], sums: ['n'], contributes: (n) => [[{}, { n }]] })]
const fold = () => { throw new Error('oops') }
export default defineTopology({ name: 'seen', reads: [{ type: 'main' }], fields: {}, period: days(), state: 'int', fold, tables })`

test('a loss shows everywhere and through a restart until it is acknowledged, and again when more is lost', async () => {
  const folder = scratch()
  const [state, file] = [join(folder, 'state'), join(folder, 'seen.ts')]
  writeFileSync(file, THROWING)
  const flags = ['--topology', file, '--retention', 'unlimited']
  const run = (...pings) =>
    pingmill(['run', linesFile(pings), '--state', state, '--out', join(folder, 'out'), ...flags])
  const kinds = async () => JSON.parse((await pingmill(['status', '--state', state, '--json'])).stdout).problemKinds

  assert.is((await run(mainPing('2017-01-02'), mainPing('2017-01-03'))).status, 1)
  const serve = await startServe([...flags, '--no-train'], { folder })
  try {
    const status = await serve.json('/api/status')
    assert.match(status.problems[0], /topology seen failed on .*oops \(2 lost in all\)/)
    assert.equal(status.lostBy, { 'pings-left-out': 2 })
    assert.match(await (await fetch(`${serve.url}/metrics`)).text(), 'pingmill_problem{kind="pings-left-out"} 1')
    assert.equal(await kinds(), ['pings-left-out'])

    assert.match((await pingmill(['acknowledge', '--state', state])).stdout, 'Nothing was changed')
    assert.match((await pingmill(['acknowledge', 'pings-left-out', '--state', state])).stdout, 'Acknowledged')
    await eventually('it is gone', async () => (await serve.json('/api/status')).problems.length === 0)
  } finally {
    await serve.stop()
  }
  assert.equal(await kinds(), [])
  await run(mainPing('2017-01-04'))
  assert.equal(await kinds(), ['pings-left-out'])
})

test.run()
