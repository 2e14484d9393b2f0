// The parts of the manual that take long: the tutorial with a real install and all its pings, and what needs a server.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, renameSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../src/util/files.js'
import { startServe } from './http/support.js'
import { eventually } from './support/eventually.js'
import { kafkaAvailable, reservePort } from './support/kafka.js'
import { manifestOf } from './support/outputs.js'
import { shell, sourceCopy } from './support/package.js'
import {
  BRIEFLY,
  blocksIn,
  folderWithExamples,
  follow,
  manualCommands,
  query,
  readQuestions,
  saveTutorialTable,
  TUTORIAL,
  textOf,
} from './support/pages.js'
import { hasPython } from './support/python.js'
import { s3Available, startS3 } from './support/s3.js'
import { scratch } from './support/scratch.js'
import { available } from './support/skip.js'

const tutorial = textOf(TUTORIAL)
let project = ''

test('the tutorial works from a new clone, and gives what it shows', async () => {
  const clone = join(scratch(), 'pingmill')
  renameSync(await sourceCopy(), clone)
  const [install, ...steps] = blocksIn(tutorial, 'sh')
  project = (await shell(clone, `set -e\n${install}pwd`, { npm_config_prefer_offline: 'true' }))
    .trim()
    .split('\n')
    .at(-1)
  saveTutorialTable(project)
  const printed = await shell(project, `set -e\n${steps.join('')}`)

  const [counts] = blocksIn(tutorial, 'text')
  assert.match(printed, counts)
  const [, path, rows] = /This is `(.*?)`:\n\n```csv\n(.*?)```/s.exec(tutorial)
  assert.is(readFileSync(join(project, path), 'utf8'), rows)

  const part = JSON.parse(blocksIn(tutorial, 'json')[0])
  const lines = readFileSync(join(project, `pings/${part.meta.submissionDate}.ndjson`), 'utf8').split('\n')
  const partOf = (whole, shape) =>
    typeof shape === 'object'
      ? Object.fromEntries(Object.keys(shape).map((key) => [key, partOf(whole[key], shape[key])]))
      : whole
  assert.equal(partOf(JSON.parse(lines.find((line) => line.includes(part.id))), part), part)
})

if (available(hasPython('duckdb'), 'the results on the page of questions', 'pip install duckdb')) {
  test("the page of questions shows the results for the tutorial's pings", async () => {
    const { setUp, questions } = readQuestions()
    const results = await query(project, [...setUp, ...questions.map(({ sql }) => sql)])
    const valueIn = (cell) => (Number.isNaN(Number(cell)) ? cell : Number(cell))
    assert.equal(
      results.slice(setUp.length),
      questions.map(({ shows }) => shows.map((row) => row.map(valueIn))),
    )
  })
}

/** `npm run kafka`, on free ports. */
async function npmRunKafka() {
  const args = ['run', 'kafka', '--', '--port', await reservePort(), '--registry-port', await reservePort()]
  // In a group of its own, so that one signal reaches npm and the servers, as Ctrl-C does.
  const child = spawn('npm', args.map(String), {
    cwd: packageFile('.'),
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const interrupt = () => child.exitCode === null && child.signalCode === null && process.kill(-child.pid, 'SIGINT')
  process.on('exit', interrupt)
  const ended = once(child, 'close')
  let printed = ''
  child.stdout.on('data', (bytes) => (printed += bytes))
  const brokers = await eventually('the broker is ready', () => /--brokers (\S+) /.exec(printed)?.[1])
  return {
    brokers,
    async stop() {
      interrupt()
      await ended
    },
  }
}

const WHAT = "the docs' commands that need a server"
if (kafkaAvailable(WHAT) && s3Available(WHAT)) {
  const cwd = folderWithExamples()

  test('every command works as printed, with a broker, S3 and a collector', async () => {
    const [kafka, s3, collector] = await Promise.all([npmRunKafka(), startS3(), startServe(['--no-train'])])
    try {
      await s3.bucket('telemetry')
      for (const printed of manualCommands()) {
        const command = printed.replace('127.0.0.1:9092', kafka.brokers).replace('http://localhost:8080', collector.url)
        await follow(command, { cwd, env: { ...BRIEFLY, ...s3.env } })
      }
      assert.ok((await collector.caughtUp()).accepted > 0)
      assert.ok(manifestOf(join(cwd, 'replayed')).files.length > 0)
    } finally {
      await Promise.all([kafka.stop(), s3.stop(), collector.stop()])
    }
  })

  test('the query on the page of HTTP has an answer of the form shown', async () => {
    const [, command, shown] = /^\$ (.*?)\n(.*)/s.exec(blocksIn(textOf('docs/http.md'), 'console')[0])
    const serve = await startServe(['--no-train'], { folder: cwd })
    try {
      const answer = await shell(cwd, command.replace('localhost:8080', serve.url))
      const formOf = (json) =>
        JSON.stringify(JSON.parse(json), (name, value) => (/addon_id|installs|next/.test(name) ? typeof value : value))
      assert.is(formOf(answer), formOf(shown))
    } finally {
      await serve.stop()
    }
  })
}

test.run()
