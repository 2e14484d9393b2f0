import { writeFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { findInputs } from '../../src/sources/files/read-inputs.js'
import { readRecords } from '../../src/sources/files/read-records.js'
import { readJsonDocument } from '../../src/sources/files/reference-file.js'
import { PingmillError } from '../../src/util/errors.js'
import { edits, mutated } from '../decode/arbitrary-json.js'
import { mainPing } from '../decode/records.js'
import { seeded } from '../support/seeded.js'
import { hasCompressors, mozLz4, zstd } from './compressors.js'
import { fileWith, linesOf, numbered, read } from './reading.js'

/** Small enough that records which run together pass them. */
const limits = { maxRecordBytes: 600, maxDepth: 6 }
const pings = numbered(4).map((id) => mainPing(id))
const texts = [
  linesOf(numbered(4)),
  JSON.stringify(pings),
  JSON.stringify(pings, null, 1),
  JSON.stringify(pings[0], null, 1),
]
const wrappings = {
  plain: (text) => text,
  'UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  gzip: (text) => gzipSync(text),
  ...(hasCompressors('fuzzing zstd and mozLz4') && { zstd: (text) => zstd(text), mozLz4 }),
}

for (const [name, wrap] of Object.entries(wrappings)) {
  test(`no mutation of a ${name} file crashes or hangs a reader, and every record that it holds is counted`, async () => {
    const path = fileWith('')
    const property = fc.asyncProperty(fc.constantFrom(...texts.map(wrap)), edits, async (original, someEdits) => {
      writeFileSync(path, mutated(original, someEdits))
      const got = await read(path, { limits })
      let [records, problems] = [0, 0]
      for await (const _ of readRecords(findInputs([path]), limits, () => problems++)) records++
      assert.equal([got.ids.length + got.rejected.length + got.ignored, got.problems.length], [records, problems])
      await readJsonDocument(path, 'the file').catch((error) => {
        assert.ok(error instanceof PingmillError && !error.message.includes('\n'), error.stack)
      })
    })
    await fc.assert(property, seeded(name === 'plain' ? 400 : 150))
  })
}

test.run()
