import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { pingmill } from '../support/cli.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { scratch } from '../support/scratch.js'
import { allCommands, examplesOf } from './support.js'

if (!kafkaAvailable("the help's examples")) process.exit()

const kafka = await startBrokers()
test.after(() => kafka.stop())

test('every example that ends by itself, and needs neither S3 nor a running service, works as printed', async () => {
  const env = { PINGMILL_UNTIL_CAUGHT_UP: '1', PINGMILL_PORT: '0', PINGMILL_CLIENTS: '400', PINGMILL_DAYS: '7' }
  const cwd = scratch()
  const examples = allCommands()
    .slice(1)
    .flatMap(examplesOf)
    .filter((words) => !/^view|--url|s3:/.test(words.join(' ')))
  assert.ok(examples.length > 20)
  // The pings are made and sent first, so that a service has them when it catches up.
  const isFirst = ([command]: string[]): boolean => command === 'generate' || command === 'send'
  for (const words of [...examples.filter(isFirst), ...examples.filter((each) => !isFirst(each))]) {
    const args = words.map((word) => word.replace('localhost:9092', kafka.brokers))
    const { status, stderr } = await pingmill(args, { cwd, env })
    assert.is(status, 0, `pingmill ${words.join(' ')}\n${stderr}`)
  }
})

test.run()
