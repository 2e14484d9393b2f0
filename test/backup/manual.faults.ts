// Follows the procedures of docs/operations.md and docs/upgrading.md as they are printed. Each service must end
// with the reference's tables.
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generate } from '../../src/apps/generate/generate.js'
import { packageFile } from '../../src/util/files.js'
import { pingmill } from '../support/cli.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { assertTablesAgree, expectedFor, referenceAvailable } from '../support/reference.js'
import { s3Available, startS3 } from '../support/s3.js'
import { scratch } from '../support/scratch.js'

const WHAT = "the manual's procedures"
if (!kafkaAvailable(WHAT) || !referenceAvailable(WHAT) || !s3Available(WHAT)) process.exit()

const cwd = scratch()
const [kafka, s3, corpus] = await Promise.all([startBrokers(), startS3(), generate(cwd, { clients: 150, dirty: true })])
test.after(() => Promise.all([kafka.stop(), s3.stop()]))
await s3.bucket('bucket')
cpSync(packageFile('examples'), join(cwd, 'examples'), { recursive: true })
const expected = await expectedFor([corpus.pings], ['--min-installs', 5])
const flags = { UNTIL_CAUGHT_UP: '1', PORT: '0', NO_TRAIN: '1', MIN_INSTALLS: '5', RETENTION: 'unlimited' }
const env = {
  ...s3.env,
  ...Object.fromEntries(Object.entries(flags).map(([name, value]) => [`PINGMILL_${name}`, value])),
}

async function follow(command) {
  const words = command.replace('127.0.0.1:9092', kafka.brokers).split(/ +/)
  const { status, stderr } = await pingmill(words, { cwd, env })
  assert.is(status, 0, `pingmill ${command}\n${stderr}`)
  if (words[0] === 'serve') await assertTablesAgree(expected, join(cwd, words[words.indexOf('--out') + 1]))
}

test.before(async () => {
  await follow('run pings/ --out out/ --state state/')
  await follow('send pings/ --brokers 127.0.0.1:9092')
  await follow('serve --brokers 127.0.0.1:9092 --state kafka-state/ --out kafka-out/')
})

const sectionsOf = (page) => readFileSync(packageFile(page), 'utf8').split(/^##? /m)
const [[, upgrading], sections] = [sectionsOf('docs/upgrading.md'), sectionsOf('docs/operations.md')]
const procedures = sections.slice(sections.findIndex((text) => text.startsWith('Backup and restore')))
for (const section of [upgrading, ...procedures]) {
  test(section.split('\n')[0], async () => {
    const commands = [...section.matchAll(/^npx pingmill (.*)/gm)].map(([, command]) => command)
    assert.ok(commands.length > 0)
    for (const command of commands) await follow(command)
  })
}

test.run()
