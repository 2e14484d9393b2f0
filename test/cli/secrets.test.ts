import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { withoutSecrets } from '../../src/util/addresses.js'
import { fileWith, linesOf } from '../sources/reading.js'
import { pingmill } from '../support/cli.js'
import { refusingAddress } from '../support/refusing-server.js'
import { scratch } from '../support/scratch.js'

const host = await refusingAddress()
const pings = fileWith(linesOf(['a']))

test('an address is shown without its secrets, and any other text as it is', () => {
  for (const password of ['a', 'a/b', '1/b', 'a?b', 'a#b', 'a@b/c', 'a\nb', '//a', '']) {
    assert.is(withoutSecrets(`https://me:${password}@host:1/path?signature`), 'https://host:1/path')
    assert.is(withoutSecrets(`s3://me:${password}@bucket/a?b`), 's3://bucket/a?b')
  }
  assert.is(withoutSecrets('https://token@host'), 'https://host')
  assert.is(withoutSecrets('me:a/b@host:1'), 'host:1')
  assert.is(withoutSecrets('https://host:1/a?by=me@b&signature=c'), 'https://...')
  for (const text of ['a@b.json', 'C:\\a@b', '/a:b@c', 'https://host/a@1/b', 's3://bucket/a:b@c']) {
    assert.is(withoutSecrets(text), text)
  }
})

test('no command prints a password, wherever it is given and however it is refused', async () => {
  const login = 'me:hunter/"hunter,#?hunter@hunter@'
  const run = ['run', pings, '--out', scratch()]
  const keys = { AWS_ACCESS_KEY_ID: 'me', AWS_SECRET_ACCESS_KEY: 'hunter', AWS_MAX_ATTEMPTS: '1' }
  for (const [args, env] of [
    [['serve', '--registry', `htp://${login}${host}`]],
    [['serve', `--registry=${login}${host}`]],
    [['serve'], { PINGMILL_REGISTRY: `http://${login}${host}:x` }],
    [[...run, '--sasl-pasword=hunter']],
    [['serve', '--brokers', `${login}${host}`]],
    [['send', pings, '--url', `http://${login}${host}`]],
    [['run', `http://${login}${host}/pings`, '--out', scratch()]],
    [[...run, '--amo', `http://${login}${host}/amo`]],
    [[...run, '--releases', `http://${login}${host}/`]],
    [[...run, '--out', `http://${login}${host}`]],
    [[...run, '--out', `s3://${login}bucket`]],
    [[...run, '--out', 's3://bucket'], { AWS_ENDPOINT_URL: `http://me:hunter@${host}` }],
    [[...run, '--out', 's3://bucket'], { AWS_ENDPOINT_URL: `http://${login}${host}` }],
    [['recommend', 'a', '--model', `http://${login}${host}`]],
    [['recommend', 'a', '--model', `s3://${login}bucket`]],
  ]) {
    const { status, stdout, stderr } = await pingmill(args, {
      env: { ...keys, AWS_ENDPOINT_URL: `http://${host}`, ...env },
    })
    assert.ok(status > 0 && stderr, args.join(' '))
    assert.not.match(stdout + stderr, 'hunter', stdout + stderr)
  }
})

test.run()
