import { once } from 'node:events'
import { createServer } from 'node:http'
import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readJsonDocument } from '../../src/sources/files/reference-file.js'
import { PingmillError } from '../../src/util/errors.js'
import { fileWith, folderWith } from './reading.js'

const value = { 'a@b': { name: 'é 📱' }, list: [1, 2] }
const text = JSON.stringify(value, null, 2)

async function whyNot(location, options = {}) {
  const error = await readJsonDocument(location, 'the --amo file', options).then(
    () => assert.unreachable(`${location} was read`),
    (thrown) => thrown,
  )
  assert.instance(error, PingmillError)
  return error.message.replace(`cannot read the --amo file ${location}: `, '')
}

test('a document is the same however it was saved', async () => {
  const contents = [
    `\ufeff${text.replaceAll('\n', '\r\n')}\r\n\x1a`,
    Buffer.from(`\ufeff${text}\r\n`, 'utf16le'),
    Buffer.from(text, 'utf16le').swap16(),
    gzipSync(`\ufeff${text}`),
  ]
  for (const content of contents) assert.equal(await readJsonDocument(fileWith(content), 'it'), value)
})

test('a file that cannot be used says why', async () => {
  assert.is(await whyNot(`${folderWith({})}/none`), 'it does not exist')
  assert.is(await whyNot(folderWith({})), 'it is a folder')
  const cases = [
    ['\n', 'it is empty'],
    [text.slice(0, 26), 'its JSON is cut off; fetch the file again'],
    ['<html>Sign in</html>', 'it is not JSON, and seems to be HTML or XML'],
    ['guid,name\na,b\n', 'it is not JSON, and seems to be a CSV table'],
    [gzipSync(text).subarray(0, -4), 'it ends in the middle of its gzip data; fetch the file again'],
    [gzipSync(' '.repeat(2000)), 'it holds more than 1,000 bytes'],
  ]
  for (const [content, why] of cases) assert.is(await whyNot(fileWith(content), { maxBytes: 1000 }), why)
  assert.match(await whyNot(fileWith(text.replace('},', '}'))), /^it is not valid JSON at line 5 \(Expected ','/)
  assert.match(await whyNot(fileWith(`// Note\n${text}`)), /^it is not valid JSON.*Unexpected token '\/'/)
})

test('a download is bounded in time and size, and its errors hide its secrets', async () => {
  const routes = {
    '/amo.json.gz': (response) => response.end(gzipSync(text)),
    '/moved': (response) => response.writeHead(302, { location: '/amo.json.gz' }).end(),
    '/stalls': (response) => response.write('{'),
    '/large': (response) => response.write(' '.repeat(100_000)),
  }
  const server = createServer(({ url }, response) =>
    routes[url] ? routes[url](response) : response.writeHead(404).end(),
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const base = `http://127.0.0.1:${server.address().port}`
  try {
    assert.equal(await readJsonDocument(`${base}/moved`, 'it'), value)
    assert.is(await whyNot(`${base}/stalls`, { timeoutSeconds: 0.2 }), 'it did not arrive within 0.2 seconds')
    assert.is(await whyNot(`${base}/large`, { maxBytes: 1000 }), 'it holds more than 1,000 bytes')
    const hidden = `cannot read the --amo file ${base}/none: the server answered 404 Not Found`
    assert.is(await whyNot(`${base}/none?token=secret`), hidden)
  } finally {
    server.closeAllConnections()
    server.close()
  }
})

test("an s3:// address is fetched by the caller's function", async () => {
  const fetchS3 = async (location) =>
    location === 's3://bucket/amo' ? gzipSync(text) : Promise.reject(new Error('no\nsuch key'))
  assert.equal(await readJsonDocument('s3://bucket/amo', 'it', { fetchS3 }), value)
  assert.is(await whyNot('s3://bucket/other', { fetchS3 }), 'no such key')
})

test.run()
