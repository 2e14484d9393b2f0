import fc from 'fast-check'
import stringify from 'fast-json-stable-stringify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { TableTopics } from '../../src/runtime/kafka/table-topics.js'
import { TopicNames } from '../../src/runtime/kafka/topics.js'
import { builtInTopologies } from '../../topologies/index.js'
import { dayOf } from '../support/main-pings.js'

const topologies = builtInTopologies()
const topics = new TableTopics(topologies, { names: new TopicNames('app'), headers: new Map() })
const WEEK = { week: '20170101-20170107' }

test('a key is the canonical JSON of its columns and its window, whatever text they hold', () => {
  const text = fc.oneof(fc.string(), fc.string({ unit: 'binary' }), fc.constantFrom('\ud800', 'a\n', '"', '\\'))
  const property = fc.property(text, text, (a, b) => {
    for (const [name, key, window] of [
      ['reporting-clients', {}, WEEK],
      ['locale-addons', { locale: a, addon_id: b }, WEEK],
      ['client-profiles', { client_id: a }, {}],
      ['android-clients', { client_id: a, document_id: b }, { day: '20170101' }],
    ]) {
      const table = topologies.flatMap(({ tables }) => tables).find((each) => each.name === name)
      const record = topics.recordOf({ table, window: dayOf('2017-01-01'), key, value: null }, 0)
      assert.is(record.key, stringify({ ...key, ...window }))
    }
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test.run()
