import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../src/util/files.js'
import { pingmill } from './support/cli.js'
import { kafkaAvailable, startBrokers } from './support/kafka.js'
import { scratch } from './support/scratch.js'

const PRINTED_BROKER = '127.0.0.1:9092'
// The README makes the pings that the others use, and the page of commands ends with a reset.
const pages = [
  ...new Set([
    'README.md',
    'docs/kafka.md',
    'docs/operations.md',
    ...readdirSync(packageFile('docs')).map((name) => `docs/${name}`),
    'CONTRIBUTING.md',
  ]),
].filter((path) => path.endsWith('.md'))
const textOf = (page) => readFileSync(packageFile(page), 'utf8')

test('every link leads to a file, and to a heading if it names one', () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w\- ]/g, '')
      .replaceAll(' ', '-')
  for (const page of pages) {
    for (const [, path, anchor] of textOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
      const target = path ? join(dirname(page), path) : page
      assert.ok(existsSync(packageFile(target)), `${page} links to ${target}`)
      if (!anchor) continue
      const anchors = [...textOf(target).matchAll(/^#+ (.*)/gm)].map(([, heading]) => anchorOf(heading))
      assert.ok(anchors.includes(anchor), `${page} links to ${target}#${anchor}`)
    }
  }
})

/** The procedures start many services, so backup/manual.faults.ts runs those. */
const beforeProcedures = (text) => text.split('\n## Backup and restore\n')[0]
const hasKafka = kafkaAvailable("the docs' commands on Kafka")

test('every command that needs neither S3 nor another running service works as printed', async () => {
  const kafka = hasKafka ? await startBrokers() : undefined
  const cwd = scratch()
  cpSync(packageFile('examples'), join(cwd, 'examples'), { recursive: true })
  // A service stops by itself and takes a free port, and there are fewer pings and folds than by default.
  const env = { PINGMILL_UNTIL_CAUGHT_UP: '1', PINGMILL_PORT: '0', PINGMILL_CLIENTS: '400', PINGMILL_FOLDS: '1' }
  const commands = pages.flatMap((page) =>
    [...beforeProcedures(textOf(page)).matchAll(/^npx pingmill (.*)/gm)].map(([, command]) => command),
  )
  assert.ok(commands.length > 20)
  try {
    for (const command of commands) {
      if (/s3:\/\/|--url/.test(command) || (command.includes(PRINTED_BROKER) && !kafka)) continue
      const words = command.replace(PRINTED_BROKER, kafka?.brokers).split(/ +/)
      const { status, stderr } = await pingmill(words, { cwd, env })
      assert.is(status, 0, `pingmill ${command}\n${stderr}`)
    }
  } finally {
    await kafka?.stop()
  }
})

test.run()
