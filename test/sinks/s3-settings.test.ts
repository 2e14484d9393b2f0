import dns from 'node:dns'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { openDestinations } from '../../src/sinks/destination.js'
import { refuse, startMockStore, useAwsSettings } from '../support/mock-store.js'
import { scratch } from '../support/scratch.js'
import { failureOf } from './support.js'

// Only the mock's names resolve, so a setting that is missed cannot lead to Amazon.
const { lookup } = dns
test.before(() => {
  dns.lookup = (name, options, done) =>
    /^(127\.0\.0\.1|(pings\.)?store\.localhost)$/.test(name)
      ? lookup('127.0.0.1', options, done)
      : process.nextTick(done, Object.assign(new Error(`getaddrinfo ENOTFOUND ${name}`), { code: 'ENOTFOUND' }))
})
test.after(() => Object.assign(dns, { lookup }))

const store = await startMockStore()
const endpoint = `http://store.localhost:${store.port}`

/** Opens the bucket under a profile with these lines, and says how the last request came. */
async function requestUnder(lines, env = {}) {
  const file = join(scratch(), 'config')
  const keys = ['aws_access_key_id = testing', 'aws_secret_access_key = testing']
  writeFileSync(file, ['[profile own]', ...keys, ...lines].join('\n'))
  useAwsSettings({ AWS_CONFIG_FILE: file, AWS_PROFILE: 'own', ...env })
  await openDestinations(['s3://pings/out'])
  const { region, isVirtual } = store.requests.at(-1)
  return `${region} ${isVirtual ? 'by host' : 'by path'}`
}

test("a profile's region, endpoint and addressing style are followed, unless a variable gives them", async () => {
  const at = `endpoint_url = ${endpoint}`
  const elsewhere = 'endpoint_url = http://other.localhost'
  const virtual = ['s3 =', '  addressing_style = virtual']
  assert.is(await requestUnder([at]), 'us-east-1 by path')
  assert.is(await requestUnder([at, 'region = attic']), 'attic by path')
  assert.is(await requestUnder([at, ...virtual]), 'us-east-1 by host')
  assert.is(
    await requestUnder([elsewhere, 'services = mine', '[services mine]', 's3 =', `  ${at}`]),
    'us-east-1 by path',
  )
  const variables = { AWS_DEFAULT_REGION: 'cellar', AWS_ENDPOINT_URL: endpoint }
  assert.is(await requestUnder([elsewhere, 'region = attic', ...virtual], variables), 'cellar by host')
  assert.match((await failureOf(requestUnder([elsewhere]))).message, '(the endpoint is http://other.localhost)')
  assert.match(
    (await failureOf(requestUnder([at, 's3 =', '  addressing_style = dns']))).message,
    'path, virtual or auto',
  )
})

test('a store that asks for the bucket in the host name gets it, unless the profile says path', async () => {
  store.intercept = ({ isVirtual }, response) => !isVirtual && refuse(response, 403, 'SecondLevelDomainForbidden')
  assert.is(await requestUnder([`endpoint_url = ${endpoint}`]), 'us-east-1 by host')
  await failureOf(requestUnder([`endpoint_url = ${endpoint}`, 's3 =', '  addressing_style = path']))
})

test('a busy store is waited for, unless the attempts are limited', async () => {
  let refusals = 4
  store.intercept = (_, response) => refusals-- > 0 && refuse(response, 503, 'ServiceUnavailable')
  assert.is(await requestUnder([`endpoint_url = ${endpoint}`]), 'us-east-1 by path')
  refusals = 4
  const { message } = await failureOf(requestUnder([`endpoint_url = ${endpoint}`, 'max_attempts = 2']))
  assert.equal([message, refusals], ['cannot write to s3://pings/out: the store answered with HTTP status 503', 2])
})

test.run()
