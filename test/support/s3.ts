import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3'
import { hasPython } from './python.js'
import { available } from './skip.js'

// It serves until its standard input closes, so it cannot outlive the test.
const SERVE = `
import logging, os, sys
from moto.server import ThreadedMotoServer
logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = ThreadedMotoServer("127.0.0.1", int(sys.argv[1]), verbose=False)
server.start()
print(server.get_host_and_port()[1], flush=True)
sys.stdin.read()
os._exit(0)
`

/** Whether `what` can run, having said so if it cannot. */
export const s3Available = (what) =>
  available(
    hasPython('moto', 'flask', 'flask_cors'),
    what,
    'moto is not installed (pip install "moto[s3]" flask flask-cors)',
  )

/**
 * A moto S3 server on loopback. `env` points pingmill at it: give it to a child, or assign it to `process.env`.
 * To bring an endpoint back after `stop`, pass its `port`; it comes back empty.
 */
export async function startS3({ port = 0 } = {}) {
  const child = spawn('python3', ['-c', SERVE, String(port)], {
    stdio: ['pipe', 'pipe', 'inherit'],
    env: { ...process.env, AWS_EC2_METADATA_DISABLED: 'true' },
  })
  const ended = once(child, 'close')
  const { value: line } = await createInterface(child.stdout)[Symbol.asyncIterator]().next()
  if (!line) throw new Error('moto ended before it listened')
  const endpoint = `http://127.0.0.1:${line}`
  const credentials = { accessKeyId: 'testing', secretAccessKey: 'testing' }
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true'
  const client = new S3Client({ endpoint, credentials, region: 'us-east-1', forcePathStyle: true })
  let buckets = 0
  return {
    port: Number(line),
    client,
    env: {
      AWS_ENDPOINT_URL: endpoint,
      AWS_ENDPOINT_URL_S3: endpoint,
      AWS_ACCESS_KEY_ID: credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
      AWS_REGION: 'us-east-1',
      AWS_EC2_METADATA_DISABLED: 'true',
    },
    /** Makes a bucket and gives its name. */
    async bucket(name = `bucket-${++buckets}`) {
      await client.send(new CreateBucketCommand({ Bucket: name }))
      return name
    },
    async stop() {
      client.destroy()
      child.stdin.end()
      await ended
    },
  }
}
