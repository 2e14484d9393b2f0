import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { DEFAULT_LIMITS } from '../../../src/decode/records.js'
import { readState } from '../../../src/runtime/embedded/read-state.js'
import { EmbeddedService } from '../../../src/runtime/embedded/service.js'
import { SpoolSource } from '../../../src/runtime/embedded/spool-source.js'
import { openDestinations } from '../../../src/sinks/destination.js'
import { Spool } from '../../../src/sources/spool/spool.js'
import { SPOOL_FOLDER } from '../../../src/sources/spool/spool-folder.js'
import { claimStateFolder } from '../../../src/state/state-folder.js'
import { builtInTopologies, DEFAULT_SETTINGS } from '../../../topologies/index.js'
import { freshPing, submitPath } from '../../http/support.js'
import { pingmill } from '../../support/cli.js'
import { countingTopology } from '../../support/counting-topology.js'
import { scratch } from '../../support/scratch.js'

/** A state folder with one ping waiting in its spool. */
async function withBacklog() {
  const state = join(scratch(), 'state')
  claimStateFolder(state, 'embedded')
  const spool = await Spool.open({ folder: join(state, SPOOL_FOLDER), now: () => Date.now() * 1000 })
  const attributes = { submission_timestamp: new Date().toISOString(), uri: submitPath() }
  await spool.append({ attributes, body: Buffer.from(freshPing()) })
  await spool.close()
  return state
}

const acceptedIn = (state) => readState(state, [], async ({ progress }) => progress.accepted)

test('a job that is interrupted exits with the status of the signal, and the next one finishes', async () => {
  const state = await withBacklog()
  const job = ['serve', '--state', state, '--out', scratch(), '--port', 0, '--until-caught-up', '--topology']
  const interrupted = await pingmill([...job, countingTopology({ inFold: "process.kill(process.pid, 'SIGTERM')" })])
  assert.is(interrupted.status, 143, interrupted.stderr)
  assert.is((await pingmill([...job, countingTopology()])).status, 0)
  assert.is(await acceptedIn(state), 1)
})

test('a job whose commit fails once still reads all of a long backlog', async () => {
  const state = await withBacklog()
  const [{ consume }, { now }] = [SpoolSource.prototype, performance]
  let calls = 0
  // The first commit fails, and each of the next two takes a minute and leaves more to read.
  performance.now = () => now.call(performance) + calls * 60_000
  SpoolSource.prototype.consume = async function () {
    if (++calls === 1) throw new Error('the disk is busy')
    return calls > 3 && consume.call(this)
  }
  try {
    const service = await EmbeddedService.open({
      folder: state,
      topologies: builtInTopologies(DEFAULT_SETTINGS),
      destinations: await openDestinations([scratch()]),
      limits: DEFAULT_LIMITS,
      graceSeconds: 3600,
      untilCaughtUp: true,
      events: { log() {}, committed() {} },
    })
    await service.stopped
  } finally {
    SpoolSource.prototype.consume = consume
    performance.now = now
  }
  assert.is(await acceptedIn(state), 1)
})

test.run()
