import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { parseTimestamp } from '../../src/api/time.js'

// The expected values are those of Python's datetime.fromisoformat.
test('a date and time is read to the microsecond, in any zone and year', () => {
  const cases = {
    '2017-01-05T10:00:00Z': 1483610400000000n,
    '2017-01-05T10:00': 1483610400000000n,
    '2017-01-05T10:00:00.5+02:00': 1483603200500000n,
    '2017-01-15 10:00:00.123 UTC': 1484474400123000n,
    '2017-01-05T10:00:00,1234567-0330': 1483623000123456n,
    '2017-01-05 10:00:00 +02': 1483603200000000n,
    '2016-02-29T23:59:59.999999Z': 1456790399999999n,
    '1969-12-31T23:59:59.5Z': -500000n,
    '0001-01-01T00:00:00.0+00:00': -62135596800000000n,
    '9999-12-31T23:59:59.999999-23:59': 253402387139999999n,
  }
  for (const [text, micros] of Object.entries(cases)) assert.is(parseTimestamp(text), micros, text)
})

test('anything but a real date with a time is null', () => {
  const cases = [
    'yesterday',
    '2017-01-05',
    '2017-02-29T00:00:00.000Z',
    '2017-13-01T00:00',
    '0000-01-01T00:00',
    '2017-01-05T24:00:00Z',
    '2017-01-05T10:00:60Z',
    '2046-01-01T00:00:00.0+25:00',
    '2017-01-05T10:00:00z',
    '2017-01-05T10:00:00Z\n',
    ' 2017-01-05T10:00',
  ]
  for (const text of cases) assert.is(parseTimestamp(text), null, text)
})

test.run()
