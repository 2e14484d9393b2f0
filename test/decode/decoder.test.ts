import { readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { field } from '../../src/api/fields.js'
import { DUMP_2014 } from '../../src/api/ping.js'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { Decoder } from '../support/decoder.js'
import { seeded } from '../support/seeded.js'
import { realData } from '../support/skip.js'
import { edits, mutated } from './arbitrary-json.js'
import { edgeMessage, MICROS_PER_DAY, mainLine, mainPing, mainReader, micros } from './records.js'

const dumpReader = {
  reads: [{ type: DUMP_2014 }],
  fields: { xpi: field.entries('addonDetails.XPI', field.object('', {})) },
}
const fennecReader = { reads: [{ type: 'saved-session', app: 'Fennec' }], fields: { os: field.int32('os') } }
const gleanReader = {
  reads: [{ type: 'baseline', app: 'firefox-desktop', format: 'glean' }],
  fields: { os: field.text('client_info.os') },
}
const decoder = new Decoder([mainReader, dumpReader, fennecReader], DEFAULT_LIMITS)
const gleanDecoder = new Decoder([gleanReader], DEFAULT_LIMITS)

const CREATED = micros('2017-01-05T10:00:00Z')
const SUBMITTED = micros('2017-01-15T10:00:00Z') + 123_456
const TELEMETRY_URI = '/submit/telemetry/SERVER-ID/main/Firefox/50.1.0/release/20161208153507'
const ATTRIBUTES = { uri: TELEMETRY_URI, submission_timestamp: '2017-01-15T10:00:00.123456Z', geo_country: 'DE' }
const DUMP_LINE = '024B73D7-2e26-4545-8077-1cc930904eae\t{"clientID": "c", "addonDetails": {"XPI": {"a@b": {}}}}'

function recordOf(value, rest = {}) {
  const bytes = Buffer.from(typeof value === 'string' || Buffer.isBuffer(value) ? value : JSON.stringify(value))
  return { bytes, origin: 'here', ...rest }
}

/** The one ping, reason or label that a record ends as. */
function outcomeOf(value, { times = {}, using = decoder, ...rest } = {}) {
  const { pings, rejected, ignored } = using.decode([recordOf(value, rest)], times)
  const outcomes = [
    ...pings,
    ...rejected.map(({ reason }) => reason),
    ...[...ignored.keys()].map((label) => `ignored: ${label}`),
  ]
  assert.is(outcomes.length, 1)
  return outcomes[0]
}

const withMeta = (meta) => mainLine('own-id').replace(/}$/, `,"meta":{${meta}}}`)

test('every envelope gives the same ping', () => {
  const ping = mainPing('own-id')
  const outcomes = [
    outcomeOf(withMeta('"Timestamp":1484474400123456999,"documentId":"SERVER-ID","geoCountry":"DE"')),
    outcomeOf(withMeta('"Timestamp":"1484474400123456999","documentId":"SERVER-ID","geoCountry":"DE"')),
    outcomeOf({
      ...ping,
      submission_timestamp: '2017-01-15 10:00:00.123456 UTC',
      document_id: 'SERVER-ID',
      metadata: { geo: { country: 'DE' } },
    }),
    outcomeOf(edgeMessage(ATTRIBUTES, ping)),
    outcomeOf({ attributeMap: ATTRIBUTES, payload: Buffer.from(JSON.stringify(ping, null, 2)).toString('base64') }),
    outcomeOf(ping, { attributes: ATTRIBUTES, time: 1 }),
    outcomeOf(gzipSync(JSON.stringify(ping)), { attributes: ATTRIBUTES }),
  ]
  for (const decoded of outcomes) {
    assert.equal(decoded.viewFor(0), {
      type: 'main',
      app: 'Firefox',
      clientId: 'client',
      documentId: 'server-id',
      submitted: SUBMITTED,
      day: 17_181,
      country: 'DE',
      channel: 'release',
      addons: [['a@b', { name: 'é 📱 "}{\\' }]],
    })
  }
})

test('with no server time, the submission date, the arrival and the creation date stand in, in that order', () => {
  const midnight = micros('2017-01-15T00:00:00Z')
  assert.is(outcomeOf(withMeta('"Timestamp":1.4844384e18')).submitted, midnight)
  assert.is(outcomeOf(withMeta('"Timestamp":"soon","submissionDate":"20170115"'), { time: 5 }).submitted, midnight)
  assert.is(outcomeOf(withMeta('"submissionDate":20170115')).submitted, midnight)
  assert.is(outcomeOf(withMeta('"submissionDate":null'), { time: 5 }).submitted, 5)
  assert.is(outcomeOf(mainPing('a'), { attributes: {}, time: 5 }).submitted, 5)
  assert.is(outcomeOf(edgeMessage(null, mainPing('a'))).submitted, CREATED)
  assert.is(outcomeOf(mainPing('a')).submitted, CREATED)
})

test('ids are trimmed, stripped of braces and lower-cased, and fall back when they are empty', () => {
  const { clientId, documentId } = outcomeOf(mainPing('\u00a0{{Doc É}\n', { clientId: ' {ABC} ' }))
  assert.equal([clientId, documentId], ['abc', 'doc é'])
  assert.is(outcomeOf(mainPing('a', { clientId: '{}', meta: { clientId: 'M' } })).clientId, 'm')
  for (const none of [null, '', 0, false, []])
    assert.is(outcomeOf(mainPing('own', { document_id: none })).documentId, 'own')
  assert.is(outcomeOf(mainPing('own', { document_id: 7 })), 'no-document-id')
})

test('a record is rejected for the first rule that it breaks', () => {
  const nested = (depth) => JSON.parse('['.repeat(depth) + ']'.repeat(depth))
  const cases = [
    ['not-json', ''],
    ['not-json', '[]'],
    ['not-json', mainLine('a').slice(0, -1)],
    ['not-json', edgeMessage(ATTRIBUTES, [])],
    ['not-json', { attributeMap: {}, payload: gzipSync(mainLine('a')).subarray(0, -9).toString('base64') }],
    ['too-deep', mainPing('a', { type: 'crash', deep: nested(512) })],
    ['too-large', mainPing('a', { type: 'crash', bulk: 'x'.repeat(8 << 20) })],
    ['too-large', edgeMessage(ATTRIBUTES, mainPing('a', { bulk: 'x'.repeat(8 << 20) }))],
    ['too-large', mainPing('x'.repeat(1025))],
    ['too-large', mainPing('a', { clientId: 'x'.repeat(1025) })],
    ['no-client-id', mainPing(undefined, { clientId: 7 })],
    ['placeholder-client-id', mainPing(undefined, { clientId: 'C0FFEEC0-ffee-c0ff-eec0-ffeec0ffeec0' })],
    ['no-document-id', mainPing(' ', { creationDate: undefined })],
    ['no-time', mainPing('a', { creationDate: '2017-01-05' })],
    ['unreadable-time', withMeta('"Timestamp":-1e300')],
    ['future-time', withMeta('"Timestamp":1e300')],
  ]
  for (const [index, [reason, value]] of cases.entries()) assert.is(outcomeOf(value), reason, `case ${index}`)
  assert.is(outcomeOf(mainPing('x'.repeat(1024), { deep: nested(511) })).type, 'main')
})

test('a dead letter keeps its origin and its first MiB', () => {
  const record = recordOf('<'.repeat(3 << 20), { origin: 'pings/3@17' })
  const [{ origin, bytes }] = decoder.decode([record]).rejected
  assert.is(origin, 'pings/3@17')
  assert.ok(record.bytes.subarray(0, 1 << 20).equals(bytes))
})

test('a ping may be a day ahead of the clock, and a deletion request is never late', () => {
  assert.is(outcomeOf(mainPing('a'), { times: { now: CREATED - MICROS_PER_DAY } }).type, 'main')
  assert.is(outcomeOf(mainPing('a'), { times: { now: CREATED - MICROS_PER_DAY - 1 } }), 'future-time')
  assert.is(outcomeOf(mainPing('a'), { times: { lateBefore: CREATED } }).type, 'main')
  const times = { lateBefore: CREATED + 1 }
  assert.is(outcomeOf(mainPing('a'), { times }), 'late')
  const request = outcomeOf(mainPing('a', { type: 'deletion_request', application: { name: 'Any' } }), { times })
  assert.equal([request.type, request.viewFor(0)], ['deletion-request', undefined])
})

test('a ping is seen only by the readers of its kind, and ignored if it has none', () => {
  const session = outcomeOf(mainPing('a', { type: 'saved_session', application: { name: 'Fennec' }, os: '23' }))
  assert.equal([session.type, session.viewFor(0), session.viewFor(2).os], ['saved-session', undefined, 23])
  assert.is(outcomeOf({ type: 'main', application: { name: 'Thunderbird' } }), 'ignored: main from Thunderbird')
  assert.is(outcomeOf({ type: 'a\u001b[2J\nb' }), 'ignored: a?[2J?b')
  assert.is(outcomeOf({}), 'ignored: no type')
})

test('any number of ignored kinds is counted under a few labels', () => {
  const records = Array.from({ length: 5000 }, (_, n) => recordOf({ type: `type-${n}` }))
  const { ignored } = new Decoder([mainReader], DEFAULT_LIMITS).decode(records)
  assert.ok(ignored.size < 50)
  assert.is(
    [...ignored.values()].reduce((sum, count) => sum + count),
    5000,
  )
})

test('a 2014 dump line has its id in front, and the time that it is given', () => {
  const { type, clientId, documentId, submitted, xpi } = outcomeOf(DUMP_LINE, { time: 9 }).viewFor(1)
  assert.equal(
    [type, clientId, documentId, submitted, xpi],
    [DUMP_2014, 'c', '024b73d7-2e26-4545-8077-1cc930904eae', 9, [['a@b', {}]]],
  )
})

const gleanBody = { client_info: { client_id: 'Glean-Client', os: 'Linux' } }
const gleanEdge = (type) => edgeMessage({ ...ATTRIBUTES, uri: `/submit/firefox-desktop/${type}/1/DOC` }, gleanBody)

test('a Glean ping takes its type and id from its URI or its metadata', () => {
  const metadata = { document_namespace: 'firefox_desktop', document_type: 'baseline', geo: { country: 'DE' } }
  const decodedForm = {
    ...gleanBody,
    metadata,
    document_id: 'DOC',
    submission_timestamp: ATTRIBUTES.submission_timestamp,
  }
  for (const record of [gleanEdge('baseline'), decodedForm]) {
    const { type, clientId, documentId, submitted, os } = outcomeOf(record, { using: gleanDecoder }).viewFor(0)
    assert.equal([type, clientId, documentId, submitted, os], ['baseline', 'glean-client', 'doc', SUBMITTED, 'Linux'])
  }
  const lookalike = mainPing('a', { type: 'baseline', application: { name: 'firefox-desktop' } })
  assert.is(outcomeOf(lookalike, { using: gleanDecoder }), 'ignored: baseline from firefox-desktop')
})

test("Glean's deletion request counts only while some reader reads Glean pings", () => {
  assert.is(outcomeOf(gleanEdge('deletion-request'), { using: gleanDecoder }).clientId, 'glean-client')
  assert.is(outcomeOf(gleanEdge('deletion-request')), 'ignored: Glean deletion-request from firefox-desktop')
  assert.is(outcomeOf(mainPing('a', { type: 'deletion-request' }), { using: gleanDecoder }).type, 'deletion-request')
})

test('pings keep their order and their own values across many tapes and later calls', () => {
  const addonsOf = (n) => Array.from({ length: n % 1000 ? 1 : 5000 }, (_, at) => [`${n}@${at}`, { name: `name ${n}` }])
  const records = Array.from({ length: 20_000 }, (_, n) => [
    recordOf(mainPing(`${n}`, { environment: { addons: { activeAddons: Object.fromEntries(addonsOf(n)) } } })),
    recordOf(mainPing(`dropped ${n}`, n % 2 ? { type: 'crash' } : { clientId: '' })),
  ]).flat()
  const { pings, rejected } = decoder.decode(records)
  decoder.decode(records.slice(-500))
  assert.equal([pings.length, rejected.length], [20_000, 10_000])
  for (const [n, ping] of pings.entries()) {
    assert.is(JSON.stringify([ping.documentId, ping.viewFor(0).addons]), JSON.stringify([`${n}`, addonsOf(n)]))
  }
})

test('a mutated record of any form ends in exactly one count', () => {
  const originals = [
    withMeta('"Timestamp":1484474400123456999,"submissionDate":"20170115"'),
    JSON.stringify(edgeMessage(ATTRIBUTES, mainPing('a'))),
    gzipSync(mainLine('a')),
    DUMP_LINE,
  ]
  const property = fc.property(fc.constantFrom(...originals), edits, (original, someEdits) => {
    const outcome = outcomeOf(mutated(original, someEdits), { time: 1 })
    if (typeof outcome !== 'string') assert.ok(outcome.viewFor(0) ?? outcome.viewFor(1))
  })
  fc.assert(property, seeded(5000))
})

const data = realData("decoding Firefox's own uploads")
if (data) {
  test("Firefox's own uploads are decoded", () => {
    const lines = readFileSync(`${data}/firefox-153/requests.ndjson`, 'utf8').trim().split('\n')
    const idsOf = (pattern) => lines.flatMap((line) => pattern.exec(JSON.parse(line).attributeMap.uri)?.[1] ?? [])
    const decodedIds = (using) => using.decode(lines.map((line) => recordOf(line))).pings.map((ping) => ping.documentId)
    assert.equal(decodedIds(decoder), idsOf(/telemetry\/(.*)\/main\//))
    assert.equal(decodedIds(gleanDecoder), idsOf(/baseline\/1\/(.*)/))
  })
}

test.run()
