import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { DEFAULT_LIMITS } from '../../../src/decode/records.js'
import { EmbeddedService } from '../../../src/runtime/embedded/service.js'
import { openDestinations } from '../../../src/sinks/destination.js'
import { builtInTopologies, DEFAULT_SETTINGS } from '../../../topologies/index.js'
import { submitPath } from '../../http/support.js'
import { eventually } from '../../support/eventually.js'
import { mainPing } from '../../support/main-pings.js'
import { scratch } from '../../support/scratch.js'

test('a fold that hangs on its disk is a problem until it goes on, and an idle one is none', async () => {
  const service = await EmbeddedService.open({
    folder: scratch(),
    topologies: builtInTopologies(DEFAULT_SETTINGS),
    destinations: await openDestinations([scratch()]),
    limits: DEFAULT_LIMITS,
    retentionDays: 35,
    graceSeconds: 3600,
    stalledAfterMs: 250,
    events: { log() {}, committed() {} },
  })
  const isStalled = async () =>
    (await service.status()).problems.some(({ kind, subject }) => kind === 'stalled' && subject === 'fold')
  const getMany = service.store.getMany.bind(service.store)
  let answer = () => {}
  const answering = new Promise((resolve) => (answer = resolve))
  service.store.getMany = (keys) => answering.then(() => getMany(keys))
  try {
    const attributes = { submission_timestamp: '2017-01-02T00:00:00Z', uri: submitPath() }
    await service.submit({ attributes, body: Buffer.from(JSON.stringify(mainPing('2017-01-02'))) })
    await eventually('it is stalled', isStalled)
    answer()
    await eventually('it is not', async () => !(await isStalled()))
    assert.is((await service.status()).tally.accepted, 1)
  } finally {
    answer()
    await service.stop()
  }
})

test.run()
