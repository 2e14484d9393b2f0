import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { findInputs } from '../../src/sources/files/read-inputs.js'
import { readRecords } from '../../src/sources/files/read-records.js'
import { packageFile } from '../../src/util/files.js'
import { edits, mutated } from '../decode/arbitrary-json.js'
import { legacyReader, legacyRow, legacyView } from '../decode/bigquery-rows.js'
import { linesFile } from '../support/outputs.js'
import { hasPython, python } from '../support/python.js'
import { scratch } from '../support/scratch.js'
import { seeded } from '../support/seeded.js'
import { available } from '../support/skip.js'
import { fileWith, numbered, read } from './reading.js'

const ids = numbered(600)
const readRows = (path, options = {}) => read(path, { projections: [legacyReader], ...options })

async function tablesOf(rows) {
  const folder = scratch()
  await python(packageFile('test/sources/write_tables.py'), linesFile(rows), folder)
  return folder
}

/** Every seventh row has no add-ons, and the one after it no environment at all. */
function rowAndView(id) {
  const [row, view] = [legacyRow(id, Number), legacyView(id)]
  if (id % 7 === 1) row.environment.addons.active_addons = view.addons = []
  if (id % 7 === 2) {
    row.environment = row.additional_properties = null
    Object.assign(view, { addons: [], codec: null, e10s: null, memory: null, unlisted: null })
  }
  return { row, view }
}

if (available(hasPython('pyarrow', 'fastavro'), 'reading Parquet and Avro', 'see test/requirements.txt')) {
  const folder = await tablesOf(ids.map((id) => rowAndView(id).row))
  const bytesOf = (name) => readFileSync(join(folder, name))
  const views = JSON.stringify(ids.map((id) => rowAndView(id).view))
  const viewsIn = ({ pings }) => JSON.stringify(pings.map((ping) => ping.viewFor(0)))

  for (const name of readdirSync(folder).filter((name) => name !== 'bzip2.avro')) {
    test(`${name} gives the pings that its rows were made from`, async () => {
      const got = await readRows(join(folder, name))
      assert.equal([got.problems, got.rejected.slice(0, 3), got.ignored], [[], [], 0])
      assert.is(viewsIn(got), views)
    })
  }

  test('a table may come as a stream, and is sent with all its columns', async () => {
    for (const name of ['snappy.parquet', 'deflate.avro']) {
      assert.is(viewsIn(await readRows(fileWith(gzipSync(bytesOf(name))))), views)
      const records = []
      for await (const record of readRecords(findInputs([join(folder, name)]), DEFAULT_LIMITS)) records.push(record)
      assert.equal([records.length, records[599].origin], [600, `${join(folder, name)}:600`])
      assert.is(JSON.parse(records[599].bytes).payload.histograms.unread, 'x')
    }
  })

  test('a run that stops within a table goes on from its row', async () => {
    // Long ids fill a batch after a few hundred rows.
    const rows = ids.map((id) => ({
      ...legacyRow(id, Number),
      application: { name: 'Firefox', build_id: id.padEnd(9000) },
    }))
    const large = await tablesOf(rows)
    for (const name of ['zstd.parquet', 'deflate.avro']) {
      const positions = new Map()
      const runs = []
      for (let run = 0; run < 5; run++) runs.push((await readRows(join(large, name), { positions, batches: 1 })).ids)
      assert.ok(runs[1].length > 0 && runs[2].length > 0)
      assert.equal(runs.flat(), ids)
    }
  })

  test('a table that is cut off, altered or in another codec fails by name', async () => {
    const altered = (name) => {
      const bytes = bytesOf(name)
      bytes[bytes.indexOf('Tabs@Example.org') + 1]++
      return bytes
    }
    const cases = [
      [bytesOf('snappy.parquet').subarray(0, -1), /^FILE ends in the middle of its Parquet data; fetch/],
      [bytesOf('null.avro').subarray(0, -1), /^FILE ends in the middle of its Avro data after line 5\d\d; fetch/],
      [bytesOf('null.avro').subarray(0, 100), /^FILE ends in the middle of its Avro data; fetch/],
      [altered('checked.parquet'), /damaged Parquet data \(a checksum is wrong\)/],
      [altered('snappy.avro'), /damaged Avro data \(a checksum is wrong\)/],
      [bytesOf('bzip2.avro'), /its Avro codec is "bzip2"; write it with/],
    ]
    for (const [bytes, message] of cases) assert.match((await readRows(fileWith(bytes))).problems[0].message, message)
  })

  test('no damage to a table crashes or hangs its reader', async () => {
    const small = await tablesOf(numbered(3).map((id) => legacyRow(id, Number)))
    const originals = ['none.parquet', 'v2.parquet', 'null.avro'].map((name) => readFileSync(join(small, name)))
    const path = fileWith('')
    const limits = { maxRecordBytes: 100_000, maxDepth: 20 }
    const property = fc.asyncProperty(fc.constantFrom(...originals), edits, async (original, someEdits) => {
      writeFileSync(path, mutated(original, someEdits))
      const got = await readRows(path, { limits })
      assert.ok(got.problems.length > 0 || got.ids.length + got.rejected.length + got.ignored > 0)
    })
    await fc.assert(property, seeded(150))
  })
}

test.run()
