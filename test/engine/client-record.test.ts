import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { bundledSchema } from '../../src/api/schema.js'
import { ClientRecord } from '../../src/engine/client-record.js'
import { avroType } from '../../src/state/avro.js'
import { seeded } from '../support/seeded.js'

const type = avroType(bundledSchema('client'))
const id = fc.oneof(fc.constantFrom('a', 'ab', 'b'), fc.string({ unit: 'grapheme', minLength: 1, maxLength: 80 }))
const client = fc.record({
  documents: fc.array(fc.tuple(id, fc.nat()), { maxLength: 70, size: 'max' }),
  lastWindow: fc.option(fc.integer({ min: -30_000, max: 30_000 })),
  hasMoreDocuments: fc.boolean(),
})

const byAvsc = ({ documents, ...rest }) =>
  type.toBuffer({
    ...rest,
    deleted: false,
    documentIds: documents.map(([name]) => name),
    submitted: documents.map(([, time]) => time),
  })

test('a record that gains ids without being decoded is the one that avsc writes, and finds each of them', () => {
  const property = fc.property(client, client, id, (before, { documents: added, ...rest }, sought) => {
    const record = new ClientRecord(byAvsc(before))
    assert.equal([record.lastWindow, record.hasMoreDocuments], [before.lastWindow, before.hasMoreDocuments])
    for (const [name, time] of added) record.add(name, time)
    Object.assign(record, rest)
    const documents = [...before.documents, ...added]
    assert.ok((record.changedBytes() ?? byAvsc(before)).equals(byAvsc({ documents, ...rest })))
    assert.equal(
      record.timesOf(sought),
      documents.filter(([name]) => name === sought).map(([, time]) => time),
    )
  })
  fc.assert(property, seeded(200))
})

test.run()
