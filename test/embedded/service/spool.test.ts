import { appendFileSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Spool } from '../../../src/sources/spool/spool.js'
import { countUnread, readChunk } from '../../../src/sources/spool/spool-reader.js'
import { dayOf } from '../../support/main-pings.js'
import { scratch } from '../../support/scratch.js'

const clock = { date: '2017-01-15' }
const open = (folder) => Spool.open({ folder, now: () => Date.parse(clock.date) * 1000 })
const upload = (body) => ({ attributes: { uri: '/submit/"\n' }, body: Buffer.from(body) })
test.before.each(() => void Object.assign(clock, { date: '2017-01-15' }))

async function readAll(spool) {
  const found = []
  for (let chunk = await readChunk(spool, undefined); chunk; chunk = await readChunk(spool, chunk.next)) {
    for (const { bytes, origin } of chunk.records) found.push([origin, atob(JSON.parse(String(bytes)).payload)])
  }
  assert.is(await countUnread(spool, undefined), found.length)
  return found
}

test('uploads of any size come back in order, a line each', async () => {
  const spool = await open(scratch())
  const bodies = [0, 1, 190_000, 10_000, 3_000_000, 5].map((length) => 'a\n'.repeat(length / 2))
  await Promise.all(bodies.map((body) => spool.append(upload(body))))
  assert.equal(
    await readAll(spool),
    bodies.map((body, at) => [`spool/2017-01-15.ndjson:${at + 1}`, body]),
  )
  await spool.close()
})

test('a torn last line is dropped, and costs neither the line before nor the next', async () => {
  for (const torn of ['{"attributeMap":{"ur', 'x'.repeat(200_000), '\0'.repeat(4096)]) {
    const first = await open(scratch())
    await first.append(upload('before'))
    await first.close()
    appendFileSync(first.pathOf(dayOf(clock.date)), torn)
    const second = await open(first.folder)
    assert.ok(readFileSync(first.pathOf(dayOf(clock.date)), 'utf8').endsWith('}\n'))
    await second.append(upload('after'))
    assert.equal(
      (await readAll(second)).map(([, body]) => body),
      ['before', 'after'],
    )
    await second.close()
  }
})

test('each day has its file, and a clock that is set back writes to no earlier one', async () => {
  const spool = await open(scratch())
  for (clock.date of ['2017-01-15', '2017-01-17', '2017-01-16']) await spool.append(upload(clock.date))
  assert.equal(await readAll(spool), [
    ['spool/2017-01-15.ndjson:1', '2017-01-15'],
    ['spool/2017-01-17.ndjson:1', '2017-01-17'],
    ['spool/2017-01-17.ndjson:2', '2017-01-16'],
  ])
  await spool.prune(dayOf('2017-01-18'))
  await spool.append(upload('after pruning'))
  assert.equal(readdirSync(spool.folder), ['2017-01-18.ndjson'])
  await spool.close()
})

test('what does not fit in the queue is refused and not stored', async () => {
  const spool = await open(scratch())
  const results = await Promise.allSettled(Array.from({ length: 30 }, () => spool.append(upload('a'.repeat(1 << 20)))))
  const stored = results.filter(({ status }) => status === 'fulfilled').length
  assert.match(results.at(-1).reason.message, 'queue')
  assert.is(await countUnread(spool, undefined), stored)
  await spool.close()
})

test('an upload is refused once its file has been removed', async () => {
  const spool = await open(scratch())
  await spool.append(upload('kept'))
  rmSync(spool.pathOf(dayOf(clock.date)))
  assert.match(await spool.append(upload('lost')).catch(String), 'has been removed')
  await spool.close()
})

test.run()
