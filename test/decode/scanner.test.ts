import { deepStrictEqual } from 'node:assert'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { field } from '../../src/api/fields.js'
import { sectionsOf } from '../../src/decode/block-schema.js'
import { BlockWriter } from '../../src/decode/block-writer.js'
import { DecodedPing } from '../../src/decode/decoded-ping.js'
import { planFor } from '../../src/decode/plan.js'
import { Scanner } from '../../src/decode/scanner.js'
import { NOT_JSON, TOO_DEEP, TOO_LARGE } from '../../src/kernels/scanner/layout.js'
import { seeded } from '../support/seeded.js'
import { edits, mutated, objectText, readersFields } from './arbitrary-json.js'
import { comparable, depthOf, fieldsOf } from './oracle.js'

const anyObject = objectText([' ', '\t', '\r', '\n'])
const oneLineObject = objectText([' ', '\t', '\r'])
const some = (arbitrary) => fc.array(arbitrary, { minLength: 8, maxLength: 8 })

/** `scan` and `scanLine` give what each reader sees, or the scanner's failure. */
function scannerFor(wanted, limits = {}) {
  const plan = planFor(wanted)
  const scanner = new Scanner(plan, { maxRecordBytes: 1 << 20, maxDepth: 512, ...limits }, wanted)
  const readers = wanted.map(() => true)
  const sections = sectionsOf(wanted.map((fields) => ({ fields })))
  const blocks = new BlockWriter(scanner.kernel)
  const outcomeOf = (row) => {
    if (row <= 0) {
      scanner.discard()
      return row
    }
    assert.ok(
      blocks.add(0, { kind: 'main', clientId: 'c', documentId: 'd', submitted: 0, country: null }, row, readers),
    )
    const [ping] = DecodedPing.allIn(blocks.take(false).get(0), sections)
    scanner.clear()
    return wanted.map((fields, reader) => comparable(ping.viewFor(reader), fields))
  }
  const scanLine = (line, following = '"}]}}}}\n') => {
    const bytes = Buffer.concat([Buffer.from(line), Buffer.from(`\n${following}`)])
    scanner.lines.set(bytes)
    const row = scanner.scanLine(0)
    assert.is(scanner.endOfLine, bytes.indexOf('\n'), 'a line ends at its newline, whatever it holds')
    return outcomeOf(row)
  }
  return { scanLine, scan: (text) => outcomeOf(scanner.scan(Buffer.from(text))) }
}

function isJsonObject(text) {
  try {
    return JSON.parse(text) !== undefined && text.trimStart().startsWith('{')
  } catch {
    return false
  }
}

const expectedOf = (text, wanted) => wanted.map((fields) => fieldsOf(JSON.parse(text), fields))

test('on any JSON and any fields, the scanner equals JSON.parse', () => {
  const property = fc.property(readersFields, some(anyObject), some(oneLineObject), (wanted, documents, lines) => {
    const { scan, scanLine } = scannerFor(wanted)
    for (const text of documents) deepStrictEqual(scan(text), expectedOf(text, wanted))
    for (const text of lines) deepStrictEqual(scanLine(text), expectedOf(text, wanted))
  })
  fc.assert(property, seeded(100))
})

test('mutated bytes never crash it, never depend on what follows, and if still JSON equal JSON.parse', () => {
  const property = fc.property(readersFields, oneLineObject, some(edits), (wanted, text, manyEdits) => {
    const { scan, scanLine } = scannerFor(wanted)
    for (const bytes of manyEdits.map((someEdits) => mutated(text, someEdits))) {
      const outcome = scan(bytes)
      deepStrictEqual(scanLine(bytes), scanLine(bytes, '{[[["\\'))
      if (isJsonObject(bytes.toString())) deepStrictEqual(outcome, expectedOf(bytes.toString(), wanted))
    }
  })
  fc.assert(property, seeded(100))
})

test('an object that is cut off anywhere is refused', () => {
  const property = fc.property(readersFields, oneLineObject, (wanted, text) => {
    const { scan, scanLine } = scannerFor(wanted)
    const bytes = Buffer.from(text.trim())
    for (let length = 1; length < Math.min(bytes.length, 1500); length++) {
      assert.is(scan(bytes.subarray(0, length)), NOT_JSON)
      assert.is(scanLine(bytes.subarray(0, length), `${bytes.subarray(length)}\n`), NOT_JSON)
    }
  })
  fc.assert(property, seeded(30))
})

test('the depth limit is exact, in values that are read and in those that are skipped', () => {
  const property = fc.property(readersFields, anyObject, fc.integer({ min: 1, max: 5 }), (wanted, text, maxDepth) => {
    assert.is(scannerFor(wanted, { maxDepth }).scan(text) === TOO_DEEP, depthOf(text) > maxDepth)
  })
  fc.assert(property, seeded(100))
})

test('escapes and brackets in a skipped string are text at every place in a block', () => {
  const { scan } = scannerFor([{ after: field.integer('after') }])
  for (let before = 0; before < 200; before++) {
    for (const tricky of ['\\"]', '\\\\', '\\\\\\"}', '\\\\'.repeat(33), ']}']) {
      assert.equal(scan(`{"skipped":["${'x'.repeat(before)}${tricky}",[]],"after":7}`), [{ after: 7 }])
    }
  }
})

test('a few members are found among a thousand, wherever they are', () => {
  const wanted = [
    { first: field.integer('wide.WANTED.n'), second: field.text('wide.w'), after: field.integer('after') },
  ]
  const { scan, scanLine } = scannerFor(wanted)
  const decoys = ['{"WANTED":{"n":-1},"w":"inner"}', '"WANTED"', '["w",{"w":"\\"w\\":"}]', '"w"', '12', '"\\\\"', '{}']
  const members = [
    '"WANTED":{"n":1}',
    '"WANTED" : {"n":2}',
    '"\\u0057ANTED":{"n":3}',
    '"WANTE\\u0044":{"n":4}',
    '"w":"x"',
    '"w"\t:\t[]',
  ]
  const planted = fc.array(fc.tuple(fc.nat(1000), fc.constantFrom(...members)), { maxLength: 4 })
  const property = fc.property(planted, fc.nat(100), fc.constantFrom(',', ', '), (plants, shift, comma) => {
    const all = Array.from(
      { length: 1000 },
      (_, n) => `"${'WANTED_'.slice(n % 5)}${n}":${decoys[(n + shift) % decoys.length]}`,
    )
    for (const [at, member] of plants) all.splice(at, 0, member)
    const text = `{"wide":{"${'p'.repeat(shift)}":0,${all.join(comma)}},"after":7}`
    deepStrictEqual(scan(text), expectedOf(text, wanted))
    deepStrictEqual(scanLine(text), expectedOf(text, wanted))
  })
  fc.assert(property, seeded(100))
})

test('searching a large object finds what JSON.parse finds, and refuses one that is cut off', () => {
  const unwanted = Array.from({ length: 12 }, (_, n) => `"unwanted${n}":${n},`).join('')
  const property = fc.property(readersFields, some(oneLineObject), edits, (wanted, texts, someEdits) => {
    const { scan, scanLine } = scannerFor(wanted)
    for (const small of texts) {
      const text = small.replace(/\{(?=\s*"[^"]*"\s*:)/g, `{${unwanted}`)
      if (!isJsonObject(text)) continue
      deepStrictEqual(scan(text), expectedOf(text, wanted))
      assert.is(scanLine(text.slice(0, someEdits[0][1] % text.trimEnd().length) || '{') <= 0, true)
      deepStrictEqual(scanLine(mutated(text, someEdits)), scanLine(mutated(text, someEdits), '{[[["\\'))
    }
  })
  fc.assert(property, seeded(100))
})

test('the last of a repeated key wins in a list of any length, even if it is null', () => {
  const wanted = [{ all: field.entries('all', field.integer()) }]
  for (const count of [3, 64, 65, 40_000]) {
    const entries = Array.from({ length: count }, (_, n) => `"k${n}":${n}`)
    const text = `{"all":{${entries},"k0":-1,"k1":null}}`
    deepStrictEqual(scannerFor(wanted).scan(text), expectedOf(text, wanted))
  }
})

test('bytes that are not UTF-8 become U+FFFD, and NaN is null, and neither costs the record', () => {
  const { scan } = scannerFor([{ text: field.text('a'), number: field.number('b') }])
  const text = '{"a":"gr\xe1ficos","b":NaN,"c":-Infinity}'
  assert.equal(scan(Buffer.from(text, 'latin1')), [{ text: 'gr\ufffdficos', number: null }])
})

test('anything but one well-formed object is refused', () => {
  const { scan, scanLine } = scannerFor([{ a: field.text('a') }])
  const texts = String.raw`[] 7 "a" null <html> {}{} {}x {"a"} {"a":} {"a":1,} {"a":01} {"a":1.} {"a":tru} {"a":"\x"} {"a":"\u12"} {"b":[1}} {a:1}`
  for (const text of [...texts.split(' '), '{"a":"\t"}', '{"b":["\t"]}', '{"b":[\0]}']) {
    assert.is(scan(text), NOT_JSON, text)
    assert.is(scanLine(text), NOT_JSON, text)
  }
})

test('a record whose fields would overflow the tape is too large, and the next one is read', () => {
  const wide = Object.fromEntries(Array.from({ length: 100 }, (_, n) => [`f${n}`, field.flag(`k${n}`)]))
  const { scan } = scannerFor([{ all: field.items('all', field.object('', wide)) }])
  assert.is(scan(`{"all":[${Array(300_000).fill('{}')}]}`), TOO_LARGE)
  assert.equal(scan('{"all":[]}'), [{ all: [] }])
})

test.run()
