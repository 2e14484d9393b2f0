// No Docker engine is needed: these run the image's entry point and health check on this machine.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync, symlinkSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../../src/util/files.js'
import { eventually } from '../support/eventually.js'
import { reservePort } from '../support/kafka.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

const START = packageFile('scripts/container/start.sh')
const bin = scratch()
symlinkSync(packageFile('dist/cli.cjs'), join(bin, 'pingmill'))
const inImage = (variables = {}) => ({
  cwd: scratch(),
  env: { ...process.env, PATH: bin + delimiter + process.env.PATH, ...variables },
})
const run = promisify(execFile)

test('the service and its health check follow PINGMILL_OUT and PINGMILL_PORT', async () => {
  const image = inImage({ PINGMILL_OUT: 'tables', PINGMILL_PORT: await reservePort(), PINGMILL_HOST: '127.0.0.1' })
  const isHealthy = () =>
    run(process.execPath, [packageFile('scripts/container/health.js')], image).then(Boolean, () => false)
  assert.not(await isHealthy())
  const service = spawn('sh', [START], { ...image, stdio: 'ignore' })
  const ended = once(service, 'exit')
  await eventually('it is healthy', isHealthy).finally(() => service.kill('SIGTERM'))
  assert.equal(await ended, [0, null])
  assert.equal(readdirSync(image.cwd).sort(), ['state', 'tables'])
})

test("another command gets none of the service's defaults", async () => {
  const image = inImage()
  await run('sh', [START, 'run', linesFile([]), '--out', 'tables'], image)
  assert.equal(
    ['tables', 'state'].map((name) => existsSync(join(image.cwd, name))),
    [true, false],
  )
})

test.run()
