import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import usersByCountry from '../../../examples/users-by-country.js'
import { startAt, topologies } from './support.js'

topologies.push(usersByCountry)

test('rolling rows go on, and are written, while the stream is quiet', async () => {
  const { service, out, send, waitUntil, listed } = await startAt('2017-01-02T12:00Z')
  try {
    await send({ country: 'PL' })
    await waitUntil('2017-01-10T12:00Z')
    await listed('users-by-country/20170109.csv')
    const lastLineOf = (day) => readFileSync(join(out, `users-by-country/${day}.csv`), 'utf8').split('\n')[1]
    assert.equal(['20170102', '20170108', '20170109'].map(lastLineOf), [
      '2017-01-02,PL,1,1,1',
      '2017-01-08,PL,0,1,1',
      '2017-01-09,PL,0,0,1',
    ])
  } finally {
    await service.stop()
  }
})

test.run()
