import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import activeClients from '../../examples/active-clients.js'
import { generate } from '../../src/apps/generate/generate.js'
import { run } from '../../src/run.js'
import { digestsUnder, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const { pings, amo, releases } = await generate(scratch(), { clients: 80, seed: 21 })
const fresh = () => ({ inputs: [pings], out: join(scratch(), 'out'), state: join(scratch(), 'state'), minInstalls: 1 })
const refusal = (options) =>
  run(options).then(
    () => 'it ran',
    (error) => error.message,
  )

test('after a change of flags the files are those of a fresh run with the new flags', async () => {
  const kept = fresh()
  await run(kept)
  let flags = {}
  for (const change of [{ releases }, { localeChannels: ['beta', 'release'] }, { amo }, { minInstalls: 12 }]) {
    flags = { ...flags, ...change }
    const [before, anew] = [tableDigests(kept.out), fresh()]
    assert.is((await run({ ...kept, ...flags })).read, 0)
    await run({ ...anew, ...flags })
    assert.not.equal(tableDigests(kept.out), before, Object.keys(change)[0])
    assert.equal(tableDigests(kept.out), tableDigests(anew.out), Object.keys(change)[0])
  }
})

test('another --app is refused', async () => {
  const options = fresh()
  await run(options)
  assert.match(
    await refusal({ ...options, app: 'Waterfox' }),
    /was built from .*Firefox.* would now read .*Waterfox.*--app/,
  )
})

test('a topology added later says from when it counts, and cannot then be left out or reshaped', async () => {
  const options = fresh()
  await run(options)
  const notices = []
  await run({ ...options, topology: activeClients, onNotice: (notice) => notices.push(notice) })
  assert.match(notices.join('\n'), /daily-active is new to this state.* reach 2017-02-\d\dT.*backfill/)
  assert.match(await refusal(options), /holds topology daily-active/)
  const reshaped = [{ ...activeClients[0], state: 'string' }, activeClients[1]]
  assert.match(await refusal({ ...options, topology: reshaped }), /state schema or tables of topology daily-active/)
})

test('state of a newer format is refused untouched', async () => {
  const options = fresh()
  await run(options)
  writeFileSync(join(options.state, 'pingmill-state.json'), '{"format":2,"transport":"embedded"}')
  const before = digestsUnder(options.state)
  assert.match(await refusal(options), /has format 2.*upgrade pingmill/)
  assert.equal(digestsUnder(options.state), before)
})

test("a Kafka instance's state is not taken for an embedded one", async () => {
  const options = fresh()
  mkdirSync(options.state)
  writeFileSync(join(options.state, 'pingmill-state.json'), '{"format":1,"transport":"kafka"}')
  assert.match(await refusal(options), /was made with --brokers/)
})

test.run()
