import { once } from 'node:events'
import { createServer } from 'node:http'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Registry } from '../../src/runtime/kafka/registry.js'

const PAGE = '<!doctype html>\n<title>Sign in</title>'
let answer = {}
let authorization = ''
const server = createServer((request, response) => {
  authorization = request.headers.authorization
  response.writeHead(answer.status ?? 200).end(answer.body)
})
await once(server.listen(0, '127.0.0.1'), 'listening')
const host = `127.0.0.1:${server.address().port}`
test.after(() => void server.close())

test('an answer that is no schema id, or no schema, is an error of one line', async () => {
  const registry = new Registry(`http://${host}`)
  const bodies = [PAGE, '', 'null', '{}', '{"id":"7"}', '{"id":1.5}', '{"id":-1}', '{"id":4294967296}']
  for (answer of [...bodies.map((body) => ({ body })), { status: 302, body: PAGE }, { status: 401, body: PAGE }]) {
    for (const ask of [() => registry.register('topic', 'string'), () => registry.schemaOf(7)]) {
      assert.match(await ask().then(() => 'none', String), /^PingmillError: the registry at .*; check --registry.*$/)
    }
  }
})

test('a password reaches the registry whether or not it is escaped, and no message', async () => {
  for (const password of ['hun/ter', 'hun?ter', 'hun#ter', 'hun@te/r', 'hun%ter', 'hun\\ter', 'hun:t é$&']) {
    for (const written of [password, encodeURIComponent(password)]) {
      const registry = new Registry(`http://me:${written}@${host}/`)
      answer = { body: '{"id":7}' }
      assert.is(await registry.register('topic', 'string'), 7)
      assert.is(authorization, `Basic ${Buffer.from(`me:${password}`).toString('base64')}`)
      answer = { status: 401, body: '{"message":"Unauthorized"}' }
      const message = await registry.register('topic', 'string').catch(String)
      assert.match(message, `the registry at http://${host} refused`)
      assert.not.match(message, 'hun')
    }
  }
})

test('a token is sent as a bearer, and one that no header can hold is refused without being shown', async () => {
  answer = { body: '{"id":7}' }
  assert.is(await new Registry(`http://${host}`, { token: 'hun.ter' }).register('topic', 'string'), 7)
  assert.is(authorization, 'Bearer hun.ter')
  assert.throws(
    () => new Registry(`http://${host}`, { token: 'hun\nter' }),
    (error) => !/hun/.test(error.message),
  )
  assert.throws(() => new Registry(`http://me:pw@${host}`, { token: 'hunter' }), /not both/)
})

test('a password that reads as a port and a path is not shown either', () => {
  assert.is(new Registry('http://me:80/ter@registry').address, 'http://registry')
})

test.run()
