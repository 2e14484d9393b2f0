import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { byteSize, calendarDay, commaList, daysOrUnlimited, seconds, wholeNumber } from '../../src/cli/flag-values.js'

function behaves(parse, value, written, refused) {
  for (const text of written) assert.equal(parse(text), value, text)
  for (const text of ['', ...refused]) assert.throws(() => parse(text), /Give/, text)
}

test('a count may be grouped, quoted or padded, but 2.000 is ambiguous', () =>
  behaves(
    wholeNumber(1),
    2000,
    ['2000', '2,000', '2_000', '2 000', ' "2000"\r', '2k'],
    ['2.000', '2,00', '0', '-1', '1.5', '0x10', 'many'],
  ))

test('a size takes the usual units', () =>
  behaves(byteSize, 8 << 20, ['8MiB', '8 mb', '8M', '8192k', '8,388,608'], ['8 megs', '0', '4GB']))

test('a retention is days unless it says otherwise, and m could be minutes or months', () => {
  behaves(daysOrUnlimited, 35, ['35', '35d', '35 days', '5w', '840h'], ['1m', '-1', 'soon'])
  assert.is(daysOrUnlimited('Unlimited'), Number.POSITIVE_INFINITY)
})

test('a time is seconds unless it says otherwise', () =>
  behaves(seconds, 90, ['90', '90s', '1.5m', '90000ms'], ['1:30']))

test('a day has its year first', () =>
  behaves(
    calendarDay,
    17_171,
    ['2017-01-05', '20170105', '2017/1/5', '2017-01-05T00:00:00Z'],
    ['01/05/2017', '2017-02-30', '2017-01-05T10:00Z'],
  ))

test('a list may be spaced', () =>
  behaves(commaList, ['release', 'esr'], ['release,esr', 'release, esr', 'release esr'], [',']))

test.run()
