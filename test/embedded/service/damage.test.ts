import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Spool } from '../../../src/sources/spool/spool.js'
import { submitPath } from '../../http/support.js'
import { pingmill } from '../../support/cli.js'
import { mainPing } from '../../support/main-pings.js'
import { deadLettersIn } from '../../support/outputs.js'
import { scratch } from '../../support/scratch.js'

const serve = (state, out) => pingmill(['serve', '--state', state, '--out', out, '--port', 0, '--until-caught-up'])

/** A state whose spool has three pings that are acknowledged and not read, and the file that holds them. */
async function withUnreadPings() {
  const state = scratch()
  assert.is((await serve(state, scratch())).status, 0)
  const spool = await Spool.open({ folder: join(state, 'spool'), now: () => Date.now() * 1000 })
  const at = new Date().toISOString()
  for (const client of ['a', 'b', 'c']) {
    const attributes = { submission_timestamp: at, uri: submitPath(), geo_country: 'DE' }
    await spool.append({ attributes, body: Buffer.from(JSON.stringify(mainPing(at, { client }))) })
  }
  await spool.close()
  const path = spool.pathOf([...spool.sizes.keys()].at(-1))
  return { state, path, text: readFileSync(path, 'utf8') }
}

test('a flipped bit that leaves valid JSON fails the command, and costs only its line', async () => {
  const { state, path, text } = await withUnreadPings()
  writeFileSync(path, text.replace('"DE"', '"EE"'))
  const out = scratch()
  const { status, stderr } = await serve(state, out)
  assert.is(status, 1)
  assert.match(stderr, /pingmill: spool\/.*:1 has changed on disk/)
  assert.equal(
    deadLettersIn(out).map(({ reason }) => reason),
    ['damaged'],
  )
  const { stdout } = await pingmill(['status', '--state', state, '--json'])
  assert.match(stdout, /"accepted": ?2\b/)
})

test('a spool that is cut at the end of a line is refused', async () => {
  const { state, path, text } = await withUnreadPings()
  writeFileSync(path, text.slice(0, text.indexOf('\n') + 1))
  const { status, stderr } = await serve(state, scratch())
  assert.is(status, 1)
  assert.match(stderr, /has only \d+ of its \d+ bytes, so pings that were acknowledged are not counted; put back/)
})

test.run()
