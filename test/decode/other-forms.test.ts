import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { field } from '../../src/api/fields.js'
import { columnName } from '../../src/decode/bigquery.js'
import { run } from '../../src/run.js'
import { PingInspector } from '../../src/runtime/kafka/tools/outgoing-ping.js'
import { limitsOf } from '../../src/setup/options.js'
import { Decoder } from '../support/decoder.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { legacyPing, legacyReader, legacyRow, legacyView } from './bigquery-rows.js'
import { edgeMessage } from './records.js'

const gleanReader = {
  reads: [{ type: 'baseline', app: 'firefox-desktop', format: 'glean' }],
  fields: {
    seq: field.number('ping_info.seq'),
    seconds: field.integer(['metrics', 'timespan', 'glean.baseline.duration', 'value']),
    searches: field.entries(['metrics', 'labeled_counter', 'browser.search.ad_clicks'], field.integer()),
    home: field.text(['metrics', 'url', 'browser.home']),
    sources: field.items('events', field.text('extra.source')),
  },
}
const decoderFor = (options = {}) => new Decoder([legacyReader, gleanReader], limitsOf(options))
const decoder = decoderFor()

const json = JSON.stringify
const bytesOf = (value) => Buffer.from(typeof value === 'string' || Buffer.isBuffer(value) ? value : json(value))

/** What a record ends as: the views of its pings, its reasons and its labels. */
function outcomesOf(value, { using = decoder, ...rest } = {}) {
  const { pings, rejected, ignored } = using.decode([{ bytes: bytesOf(value), origin: 'here', ...rest }])
  const views = pings.map((ping) => ping.viewFor(0) ?? ping.viewFor(1) ?? `${ping.type} of ${ping.clientId}`)
  return [...views, ...rejected.map(({ reason }) => reason), ...ignored.keys()]
}

const ping = legacyPing('doc')
const view = legacyView('doc')
const { submission_timestamp, document_id, metadata, ...bare } = ping
const uri = '/submit/telemetry/doc/main/Firefox/123.0/release/20240213221259'
const base64 = gzipSync(json(bare)).toString('base64')

test("a key's column is named as in Mozilla's tables", () => {
  const names = {
    xpcomAbi: 'xpcom_abi',
    activeGMPlugins: 'active_gm_plugins',
    memoryMB: 'memory_mb',
    l2cacheKB: 'l2cache_kb',
    D2DEnabled: 'd2d_enabled',
    isWow64: 'is_wow64',
    e10sMultiProcesses: 'e10s_multi_processes',
    HTTP_09_INFO: 'http_09_info',
    'a11y.instantiators': 'a11y_instantiators',
    'active-ticks': 'active_ticks',
    '64bit': '_64bit',
  }
  for (const [key, name] of Object.entries(names)) assert.is(columnName(key), name)
})

test("a topology's paths read a BigQuery row as they read its ping", () => {
  for (const record of [ping, legacyRow('doc'), legacyRow('doc', Number)]) assert.equal(outcomesOf(record), [view])
  assert.equal(outcomesOf(json(legacyRow('doc')).replace('"unread":"x"', '"unread":NaN')), [view])
  for (const short of ['0,1', '3;2;1;1,2;0:0,1:1']) {
    const row = legacyRow('doc')
    row.payload.histograms.weave_configured = short
    assert.equal(outcomesOf(row), [view])
  }
})

test('maps may come as pairs, in a row or in a ping, where a string still is no flag', () => {
  const [row, paired] = [legacyRow('doc'), legacyPing('doc')]
  row.environment.addons.active_addons = row.environment.addons.active_addons.map(({ key, value }) => [key, value])
  paired.environment.addons.activeAddons = Object.entries(paired.environment.addons.activeAddons)
  paired.environment.settings.e10sEnabled = 'true'
  assert.equal([...outcomesOf(row), ...outcomesOf(paired)], [view, { ...view, e10s: null }])
})

const gleanRow = {
  client_info: { client_id: 'glean' },
  ping_info: { seq: '3', reason: 'active' },
  metrics: {
    timespan: { glean_baseline_duration: { time_unit: 'second', value: '60' } },
    labeled_counter: { browser_search_ad_clicks: [{ key: 'urlBar.x', value: '2' }] },
    url: [],
    url2: { browser_home: 'about:home' },
  },
  events: [{ name: 'open', extra: [{ key: 'source', value: 'menu' }] }],
  document_id: 'doc',
  submission_timestamp: '2024-03-06 08:00:00.250001 UTC',
  metadata: { geo: { country: 'DE' } },
}
const table = { document_namespace: 'firefox_desktop', document_type: 'baseline' }
const gleanView = {
  ...{
    type: 'baseline',
    app: 'firefox-desktop',
    clientId: 'glean',
    documentId: 'doc',
    submitted: view.submitted,
    day: view.day,
    country: 'DE',
  },
  ...{ seq: 3, seconds: 60, searches: [['urlBar.x', 2]], home: 'about:home', sources: ['menu'] },
}

test("a Glean row's table comes from its columns or from --glean-table, and without either it is rejected", () => {
  const using = decoderFor({ gleanTable: 'moz-fx-data-shared-prod.firefox_desktop_stable.baseline_v1' })
  const named = { ...gleanRow, metadata: { ...gleanRow.metadata, ...table } }
  assert.equal(outcomesOf(gleanRow, { using }), [gleanView])
  assert.equal(outcomesOf({ ...gleanRow, ...table }), [gleanView])
  assert.equal(outcomesOf(named), [gleanView])
  assert.equal(outcomesOf({ ...gleanRow, ...table, document_type: 'events' }, { using }), [
    'Glean events from firefox_desktop',
  ])
  assert.equal(outcomesOf(gleanRow), ['no-ping-type'])

  const onlyNamesTell = { ...named, submission_timestamp, events: [], metrics: { timespan: gleanRow.metrics.timespan } }
  assert.is(outcomesOf(onlyNamesTell)[0].seconds, 60)
})

test('a deletion row deletes, and a row of a ping that an application defined is not taken for one', () => {
  const { payload, environment, ...row } = legacyRow('doc')
  assert.equal(outcomesOf({ ...row, type: 'deletion-request' }), ['deletion-request of client'])
  const request = { ...gleanRow, ping_info: { reason: 'set_upload_enabled' } }
  assert.equal(outcomesOf(request), ['deletion-request of glean'])
  const using = decoderFor({ gleanTable: 'firefox_desktop.own' })
  assert.equal(outcomesOf(request, { using }), ['Glean own from firefox-desktop'])
})

test('a run over Glean rows of an unknown table names the flag, which then works on the same state', async () => {
  const [inputs, state] = [[linesFile([gleanRow])], scratch()]
  const { errors } = await run({ inputs, state, out: scratch() })
  assert.match(errors.join(), 'is a Glean row of an unknown BigQuery table; --glean-table names it')
  const named = await run({ inputs, state, out: scratch(), gleanTable: 'firefox_desktop.baseline' })
  assert.equal([named.read, named.rejected], [1, 0])
})

const kcat = { topic: 't', partition: 0, offset: 7, ts: 1_700_000_000_000, key: 'k' }
const headers = { uri, submission_timestamp, geo_country: 'DE' }
const WRAPPED = {
  "ingestion-sink's raw row": { ...headers, payload: base64 },
  "ingestion-sink's decoded row": { submission_timestamp, document_id, metadata, client_id: 'client', payload: base64 },
  'an edge message with no attributes': edgeMessage(null, ping),
  'kcat -J': { ...kcat, payload: json(ping) },
  'kcat -J with headers': { ...kcat, headers: Object.entries(headers).flat(), payload: json(bare) },
  'kcat -J of an edge message': { ...kcat, payload: json(edgeMessage(headers, bare)) },
  'kcat -J of a row': { ...kcat, payload: json(legacyRow('doc')) },
  'an object in payload': { schema: null, payload: ping },
  'an object in message': { message: ping },
  'text in the message of a wrapper with a type': { type: 'log', id: '1', log: { offset: 1 }, message: json(ping) },
  "a container's log within a shipper's": { message: json({ log: `INFO ${json(ping)}\n`, stream: 'stdout' }) },
  'a key and a tab': `key\t${json(ping)}`,
  'a client id and a tab': `${'c'.repeat(36)}\t${json(ping)}`,
  'a key in braces and a colon': `{key}:${json(ping)}`,
  'a time and a key': `CreateTime:1700000000000\tnull\t${json(ping)}`,
  "Fluent Bit's line": `pings: [1700000000.25, ${json(ping)}]`,
  "Confluent's prefix": Buffer.concat([Buffer.from('000000007b', 'hex'), bytesOf(ping)]),
  "kcat -J of Confluent's prefix": { ...kcat, payload: `\0\0\0\0\x01${json(ping)}` },
}

for (const [name, record] of Object.entries(WRAPPED)) {
  test(`the ping in ${name} is found, also once it has been sent`, () => {
    assert.equal(outcomesOf(record, { time: 5 }), [view])
    const { bytes, attributes, clientId } = new PingInspector(limitsOf({})).inspect({ bytes: bytesOf(record) })
    assert.equal([clientId, outcomesOf(Buffer.from(bytes), { attributes, time: 5 })], ['client', [view]])
  })
}

test('a bare ping takes the time of the Kafka record that it was dumped from, and a body never overrules a collector', () => {
  for (const record of [{ ...kcat, payload: json(bare) }, `CreateTime:${kcat.ts}\t${json(bare)}`])
    assert.is(outcomesOf(record, { time: 5 })[0].submitted, kcat.ts * 1000)
  const attributes = { uri, submission_timestamp: '2024-04-01T00:00:00Z', geo_country: 'FR' }
  const [{ submitted, country }] = outcomesOf({ ...headers, message: ping }, { attributes })
  assert.equal([submitted, country], [Date.parse('2024-04-01') * 1000, 'FR'])
})

test('--ping-at names any other place, and records without it are read as ever', () => {
  const places = [
    ['event.body', { clientId: 'shipper', type: 'x', event: { body: ping } }],
    ['.records[1].data', { records: [{}, { data: gzipSync(json(ping)).toString('base64') }] }],
    ['$.value.http.body', { value: json({ 'http.body': json(ping) }) }],
  ]
  for (const [pingAt, record] of places) {
    const using = decoderFor({ pingAt })
    assert.equal([...outcomesOf(record, { using }), ...outcomesOf(ping, { using })], [view, view])
    assert.type(outcomesOf(record)[0], 'string')
  }
  assert.throws(() => limitsOf({ pingAt: 'a..b' }), /keys joined by dots/)
})

test('a wrapper of a cut-off ping is rejected, one of other text is ignored, and damage is no prefix', () => {
  assert.equal(outcomesOf({ message: json(ping).slice(0, -1) }), ['not-json'])
  assert.equal(outcomesOf({ uri, payload: 'AAAA' }), ['not-json'])
  for (const message of ['starting up', 'loaded {config}', '{"level":1}', 'eyes open']) {
    assert.equal(outcomesOf({ message }), ['no type'], message)
  }
  for (const before of ['"tail":1}}', '\0'.repeat(9)]) assert.equal(outcomesOf(before + json(ping)), ['not-json'])
  assert.equal(outcomesOf('INFO {"level":1}'), ['not-json'])
})

test('each of the objects in one value is a record', () => {
  const value = `${json(ping)}{"bad":nul}\n${json(legacyRow('next'))}`
  assert.equal(outcomesOf(value), [view, legacyView('next'), 'not-json'])
})

const withTime = {
  decoded: (time) => json(ping).replace(json(submission_timestamp), time),
  moztelemetry: (time) => json(bare).replace(/}$/, `,"meta":{"Timestamp":${time}}}`),
  edge: (time) => `{"attributeMap":{"submission_timestamp":${time}},"payload":"${base64}"}`,
  wrapped: (time) => `{"submission_timestamp":${time},"payload":"${base64}"}`,
}

test('a server time may be in seconds, milliseconds, microseconds or nanoseconds', () => {
  const times = ['1709712000.25', '1709712000250', '1709712000250000', '1709712000250000123', '1.70971200025E9']
  for (const [form, recordWith] of Object.entries(withTime)) {
    for (const time of [...times, ...times.map((text) => `"${text}"`)]) {
      assert.is(outcomesOf(recordWith(time), { time: 5 })[0].submitted, 1_709_712_000_250_000, `${form} ${time}`)
    }
  }
})

test('a server time that cannot be read is rejected, and only a null one is passed over', () => {
  for (const [form, recordWith] of Object.entries(withTime)) {
    for (const time of ['"yesterday"', '"03/06/2024 08:00"', '""', '20240306', '0', '-1', 'true', '{"$date":1}']) {
      assert.equal(outcomesOf(recordWith(time), { time: 5 }), ['unreadable-time'], `${form} ${time}`)
    }
    assert.is(outcomesOf(recordWith('null'), { time: 5 })[0].submitted, 5)
  }
  assert.equal(outcomesOf(ping, { attributes: { submission_timestamp: 'soon' } }), ['unreadable-time'])
})

test.run()
