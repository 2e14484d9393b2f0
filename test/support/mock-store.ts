import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'

const etags = new WeakMap()
function etagOf(bytes) {
  if (!etags.has(bytes)) etags.set(bytes, `"${createHash('md5').update(bytes).digest('hex')}"`)
  return etags.get(bytes)
}
const MODIFIED = new Date('2017-01-15T00:00:00Z')

export function refuse(response, status, code) {
  response.writeHead(status).end(`<Error><Code>${code}</Code><Message>${code}</Message></Error>`)
  return true
}

/** All that could lead the SDK to a real account or endpoint is unset. */
export function useAwsSettings(settings) {
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name]
  const files = { AWS_CONFIG_FILE: '/dev/null', AWS_SHARED_CREDENTIALS_FILE: '/dev/null' }
  Object.assign(process.env, { AWS_EC2_METADATA_DISABLED: 'true', ...files, ...settings })
}

/**
 * A store on loopback with the one bucket `pings`, for what moto cannot do: misbehave, and show each request.
 * `intercept(seen, response)` may answer in its place by returning true. A listing has three keys a page.
 */
export async function startMockStore(files = {}) {
  const objects = new Map(Object.entries(files).map(([key, content]) => [key, Buffer.from(content)]))
  const store = { objects, requests: [], intercept: () => false }

  function listing(query) {
    const keys = [...objects.keys()].filter((key) => key.startsWith(query.get('prefix'))).sort()
    const from = Number(query.get('continuation-token') ?? 0)
    const entries = keys.slice(from, from + 3).map((key) => {
      const name = encodeURIComponent(key).replaceAll('%20', '+')
      const details = `<Size>${objects.get(key).length}</Size><ETag>${etagOf(objects.get(key))}</ETag>`
      return `<Contents><Key>${name}</Key>${details}<LastModified>${MODIFIED.toISOString()}</LastModified></Contents>`
    })
    const more = `<IsTruncated>${from + 3 < keys.length}</IsTruncated><NextContinuationToken>${from + 3}</NextContinuationToken>`
    return `<ListBucketResult><EncodingType>url</EncodingType>${more}${entries.join('')}</ListBucketResult>`
  }

  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray())
    const { method, headers } = request
    const url = new URL(request.url, 'http://store')
    const isVirtual = headers.host.startsWith('pings.')
    const key = decodeURIComponent(url.pathname.slice(isVirtual ? 1 : '/pings/'.length))
    const offset = Number(/\d+/.exec(headers.range ?? '0')[0])
    const seen = { method, key, offset, isVirtual, region: headers.authorization.split('/')[2] }
    store.requests.push(seen)
    if (store.intercept(seen, response)) return
    if (url.searchParams.has('list-type')) return response.end(listing(url.searchParams))
    if (method === 'PUT') objects.set(key, body)
    if (method === 'DELETE') objects.delete(key)
    if (method === 'PUT' || method === 'DELETE') return response.end()

    const bytes = objects.get(key)
    if (!bytes) return refuse(response, 404, 'NoSuchKey')
    const etag = etagOf(bytes)
    if ((headers['if-match'] ?? etag) !== etag) return refuse(response, 412, 'PreconditionFailed')
    if (offset > 0) response.setHeader('content-range', `bytes ${offset}-${bytes.length - 1}/${bytes.length}`)
    const described = { etag, 'content-length': bytes.length - offset, 'last-modified': MODIFIED.toUTCString() }
    response.writeHead(offset > 0 ? 206 : 200, described)
    const { breaksAfter = bytes.length } = store
    if (method === 'HEAD' || offset + breaksAfter >= bytes.length) response.end(bytes.subarray(offset))
    else response.write(bytes.subarray(offset, offset + breaksAfter), () => response.socket?.end())
  })
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  server.on('connection', (socket) => socket.unref())
  const { port } = server.address()
  const keys = { AWS_ACCESS_KEY_ID: 'testing', AWS_SECRET_ACCESS_KEY: 'testing' }
  useAwsSettings({ ...keys, AWS_ENDPOINT_URL: `http://127.0.0.1:${port}` })
  return Object.assign(store, {
    port,
    /** The objects asked for since the last call. */
    downloads: () => store.requests.splice(0).filter(({ method, key }) => method === 'GET' && key !== ''),
  })
}
