import { appendFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Spool } from '../../../src/sources/spool/spool.js'
import { countUnread, readChunk } from '../../../src/sources/spool/spool-reader.js'
import { dayOf } from '../../support/main-pings.js'
import { scratch } from '../../support/scratch.js'

const clock = { date: '2017-01-15' }
const open = (folder, options = {}) => Spool.open({ folder, now: () => Date.parse(clock.date) * 1000, ...options })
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

const crashed = []
test.after(() => Promise.all(crashed.map((spool) => spool.close())))

/** Two days of two lines each. It is left open, as by a crash. */
async function twoDays() {
  const spool = await open(scratch())
  for (clock.date of ['2017-01-15', '2017-01-15', '2017-01-16', '2017-01-16']) await spool.append(upload('ping'))
  crashed.push(spool)
  return spool
}

test('acknowledged pings that have gone unread are refused, until they are put back or given up', async () => {
  const losses = [
    (path) => rmSync(path),
    (path, whole) => writeFileSync(path, whole.subarray(0, whole.length / 2)),
    (path, whole) => writeFileSync(path, whole.subarray(0, -5)),
    (path, whole) => writeFileSync(path, whole.with(-1, 0x0b)),
  ]
  for (const date of ['2017-01-15', '2017-01-16']) {
    for (const lose of losses) {
      const spool = await twoDays()
      const path = spool.pathOf(dayOf(date))
      const whole = readFileSync(path)
      const position = { day: dayOf(date), offset: whole.length / 2, line: 1 }
      lose(path, whole)
      const refusal = await open(spool.folder, { position }).catch(String)
      assert.match(refusal, `${path} `)
      assert.is(await open(spool.folder).catch(String), refusal)

      writeFileSync(path, whole)
      const mended = await open(spool.folder)
      assert.is((await readAll(mended)).length, 4)
      await mended.close()

      lose(path, whole)
      rmSync(/or remove (.*) to go on/.exec(refusal)[1])
      await (await open(spool.folder)).close()
    }
  }
})

test('the loss of pings that had been read is only a warning, given once', async () => {
  const spool = await twoDays()
  const day = dayOf('2017-01-16')
  const warnings = []
  const options = { position: { day, offset: spool.sizes.get(day), line: 2 }, warn: (text) => warnings.push(text) }
  rmSync(spool.folder, { recursive: true })
  for (const _ of [1, 2]) await (await open(spool.folder, options)).close()
  assert.equal(
    warnings.map((text) => /(\d+)\.ndjson is missing/.exec(text)[1]),
    ['15', '16'],
  )
})

test('whole lines that a crash left unacknowledged, and a note that a power cut left empty, are no damage', async () => {
  const spool = await twoDays()
  const path = spool.pathOf(dayOf('2017-01-16'))
  appendFileSync(path, readFileSync(path))
  writeFileSync(`${spool.folder}-sizes/2017-01-15.ndjson.size`, '')
  const reopened = await open(spool.folder)
  assert.is((await readAll(reopened)).length, 6)
  await reopened.close()
})

test('no flipped bit changes a ping unnoticed', async () => {
  const spool = await twoDays()
  const path = spool.pathOf(dayOf('2017-01-15'))
  const whole = readFileSync(path)
  const contents = ({ records }) => records.map(({ bytes }) => String(bytes).slice(0, -',"crc32c":"01234567"}'.length))
  const written = contents(await readChunk(spool, undefined))
  for (let bit = 0; bit < (whole.indexOf('\n') + 1) * 8; bit++) {
    writeFileSync(path, whole.with(bit >> 3, whole[bit >> 3] ^ (1 << (bit & 7))))
    const chunk = await readChunk(spool, undefined)
    if (chunk.damaged.length === 0) assert.equal(contents(chunk), written, `bit ${bit}`)
  }
})

test.run()
