// Generates JSON as text, so that it can have what JSON.stringify never writes: repeated keys, odd space and escapes.
import fc from 'fast-check'

/** Few, so that fields and documents meet often. The long ones differ only past one vector. */
const KEYS = [
  'a',
  'b',
  '',
  '0',
  'é',
  'q"\\',
  '__proto__',
  'a-key-longer-than-16-bytes-1x',
  'a-key-longer-than-16-bytes-2x',
]

const NUMBERS = `0 -0 1 1.0 0e5 -1 7 -12.9 99999999 100000000 2147483647 2147483648 -2147483648 -2147483649 1E+2 1e-7
  9007199254740991 9007199254740992 1483228816575864123 1e400`.split(/\s+/)

const STRING_PARTS = String.raw`\" \\ \\\" \\\\ \/ \n \t \u0000 \u00e9 \ud83d \ude00 { } [ ] , : é 📱 12 -7 + x`.split(
  ' ',
)

const escapeAll = (key) =>
  `"${[...key].map((letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, '0')}`).join('')}"`

const key = fc.constantFrom(...KEYS)
const keyText = fc.oneof({ weight: 5, arbitrary: key.map((name) => JSON.stringify(name)) }, key.map(escapeAll))

/** Runs of any length move what follows across the edges of the scanner's blocks. */
const run = fc.tuple(fc.constantFrom('x', '\\\\'), fc.nat(70)).map(([part, count]) => part.repeat(count))
const stringText = fc
  .array(fc.oneof({ weight: 3, arbitrary: fc.constantFrom(...STRING_PARTS) }, run), { maxLength: 5 })
  .map((parts) => `"${parts.join('')}"`)

/** The text of an object. `spaces` is the white space that it may hold. */
export function objectText(spaces) {
  const space = fc.oneof({ weight: 4, arbitrary: fc.constant('') }, fc.constantFrom(...spaces, ' '.repeat(61)))
  const spaced = (text) => fc.tuple(space, text, space).map((parts) => parts.join(''))
  const listed = (open, item, close) =>
    fc.tuple(fc.array(item, { maxLength: 6 }), space).map(([items, gap]) => open + (items.join(',') || gap) + close)
  const objectOf = (value) =>
    listed(
      '{',
      fc.tuple(spaced(keyText), spaced(value)).map((member) => member.join(':')),
      '}',
    )
  const scalar = fc.oneof(stringText, fc.constantFrom(...NUMBERS), fc.constantFrom('true', 'false', 'null', '"12"'))
  const nested = (depth) => {
    if (depth === 0) return scalar
    const inner = nested(depth - 1)
    return fc.oneof(
      { weight: 2, arbitrary: scalar },
      { weight: 2, arbitrary: objectOf(inner) },
      listed('[', spaced(inner), ']'),
    )
  }
  return spaced(objectOf(nested(4)))
}

const path = fc.array(fc.oneof({ arbitrary: key, weight: 4 }, { arbitrary: fc.nat(2), weight: 1 }), { maxLength: 2 })
const fieldsOf = (spec) => fc.dictionary(fc.constantFrom('x', 'y', 'z', 'w', '"\n', '__proto__'), spec)

function specOf(depth) {
  const scalar = fc.record({ path, kind: fc.constantFrom('text', 'integer', 'int32', 'count', 'number', 'flag') })
  if (depth === 0) return scalar
  const inner = specOf(depth - 1)
  return fc.oneof(
    scalar,
    fc.record({ path, kind: fc.constant('object'), fields: fieldsOf(inner) }),
    fc.record({ path, kind: fc.constantFrom('entries', 'entries', 'items'), each: inner }),
  )
}

/** What several readers might ask for. */
export const readersFields = fc.array(fieldsOf(specOf(3)), { minLength: 1, maxLength: 3 })

const edit = fc.tuple(
  fc.constantFrom('replace', 'insert', 'remove', 'cut'),
  fc.nat(),
  fc.oneof(fc.constantFrom(...Buffer.from('"\\{}[],:\n\0u')), fc.nat(255)),
)

export const edits = fc.array(edit, { minLength: 1, maxLength: 4 })

export function mutated(original, someEdits) {
  return someEdits.reduce((bytes, [kind, place, byte]) => {
    const at = place % (bytes.length + 1)
    const added = kind === 'replace' || kind === 'insert' ? [byte] : []
    const rest = kind === 'cut' ? bytes.length : kind === 'insert' ? at : at + 1
    return Buffer.concat([bytes.subarray(0, at), Buffer.from(added), bytes.subarray(rest)])
  }, Buffer.from(original))
}
