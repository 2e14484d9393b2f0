import fc from 'fast-check'
import stringify from 'fast-json-stable-stringify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { NOTHING_SEALED } from '../../src/engine/reopening.js'
import { keySchemaOf, parseKey, topicColumnsOf } from '../../src/runtime/kafka/table-keys.js'
import { TableTopics } from '../../src/runtime/kafka/table-topics.js'
import { TopicNames } from '../../src/runtime/kafka/topics.js'
import { avroType } from '../../src/state/avro.js'
import { confluentHeader } from '../../src/state/avro-header.js'
import { builtInTopologies } from '../../topologies/index.js'
import { dayOf } from '../support/main-pings.js'

const topologies = builtInTopologies()
const SEALING = { ...NOTHING_SEALED, sealedThrough: Date.parse('2017-03-01') * 1000, historyDays: 30 }
const topics = new TableTopics(topologies, { names: new TopicNames('app'), headers: new Map() })
const WEEK = { week: '20170101-20170107' }
const tableNamed = (name) => topologies.flatMap(({ tables }) => tables).find((each) => each.name === name)

test('a key is the canonical JSON of its columns and its window, whatever text they hold', () => {
  const text = fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.constantFrom('\ud800', 'a\n', '"', '\\'))
  const property = fc.property(text, text, (a, b) => {
    for (const [name, key, window] of [
      ['reporting-clients', {}, WEEK],
      ['locale-addons', { locale: a, addon_id: b }, WEEK],
      ['client-profiles', { client_id: a }, {}],
      ['android-clients', { client_id: a, document_id: b }, { day: '20170101' }],
    ]) {
      const record = topics.recordOf(
        { table: tableNamed(name), window: dayOf('2017-01-01'), key, value: null },
        0,
        SEALING,
      )
      assert.is(record.key, stringify({ ...key, ...window }))
    }
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test('an Avro key is its schema after the header, and gives its columns back', () => {
  const header = confluentHeader(7)
  const [topology, table] = [topologies[1], tableNamed('locale-addons')]
  const application = { names: new TopicNames('app'), partitions: 3, headers: new Map() }
  const avro = new TableTopics(topologies, { ...application, keyHeaders: new Map([[table, header]]) })
  const type = avroType(keySchemaOf(topology, table))
  const text = fc.oneof(fc.string({ maxLength: 200, size: 'max' }), fc.string({ unit: 'binary' }))
  const property = fc.property(text, text, (locale, addon_id) => {
    const { key } = avro.recordOf(
      { table, window: dayOf('2017-01-01'), key: { locale, addon_id }, value: null },
      0,
      SEALING,
    )
    const named = { addon_id, locale, ...WEEK }
    assert.equal(key, Buffer.concat([header, type.toBuffer(named)]))
    assert.equal(parseKey(key, topicColumnsOf(topology, table)), named)
    assert.is(parseKey(key.subarray(0, -1), topicColumnsOf(topology, table)), undefined)
  })
  fc.assert(property, { seed: 1, numRuns: 100 })
})

test('a tombstone says that its row expired only if the row is past the time for which its table keeps it', () => {
  for (const [name, date, reason] of [
    ['reporting-clients', '2017-01-15', 'expired'],
    ['reporting-clients', '2017-02-05', 'retracted'],
    ['client-weeks', '2017-02-05', 'expired'],
    ['client-weeks', '2017-02-26', 'retracted'],
    ['client-profiles', '2016-08-07', 'expired'],
    ['client-profiles', '2017-01-15', 'retracted'],
  ]) {
    const table = tableNamed(name)
    const record = topics.recordOf({ table, window: dayOf(date), key: { client_id: 'a' }, value: null }, 0, SEALING)
    assert.equal(record.headers, { reason }, `${name} ${date}`)
    if (!table.carried)
      assert.equal(topics.tombstoneOf(table, Buffer.from(String(record.key)), 0, SEALING).headers, { reason })
  }
})

test.run()
