// Each runtime takes a case through its public doors alone, and tells what a user would see:
//   statuses   the exit status of each job
//   said       what the last job printed on standard error
//   counts     the five counts
//   rows       by table, if it keeps any
//   files      the bytes or text of each file, by path
//   listed     the paths in the manifest
import { appendFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import * as assert from 'uvu/assert'
import { subscribe, TestDriver } from '../../src/index.js'
import { builtInTopologies, DEFAULT_SETTINGS } from '../../topologies/index.js'
import { startServe } from '../http/support.js'
import { pingmill } from '../support/cli.js'
import { filesUnder, linesFile, manifestOf } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

/** A job that never ends is killed, and fails its own tests alone. */
const JOB = { under: ['timeout', '--signal=KILL', '180'] }
const NO_TABLE = /^(manifest\.json$|report\.html$|dead-letters\/)/

const tableFlags = ({ file, flags }) => ['--topology', file, '--min-installs', 1, '--retention', 'unlimited', ...flags]
const countsIn = ({ read, accepted, duplicates, ignored, rejected }) => ({
  read,
  accepted,
  duplicates,
  ignored,
  rejected,
})
const flat = ({ key, value }) => ({ ...key, ...value })

/** The tables that some check has rows for, under any of `properties`. */
const tablesOf = (checks, ...properties) =>
  checks.flatMap((check) => properties.flatMap((name) => Object.keys(check[name] ?? {})))

async function byTable(tables, rowsOf) {
  const rows = {}
  for (const table of tables) rows[table] = await rowsOf(table)
  return rows
}

async function succeeding(args) {
  const { status, stdout, stderr } = await pingmill(args, JOB)
  assert.is(status, 0, stderr)
  return stdout
}

function writtenTo(out) {
  const contentOf = (path) => (path.endsWith('.gz') ? gunzipSync(readFileSync(path)) : readFileSync(path))
  const paths = filesUnder(out).filter((path) => !NO_TABLE.test(path))
  return {
    files: Object.fromEntries(paths.map((path) => [path, contentOf(join(out, path))])),
    listed: existsSync(join(out, 'manifest.json')) ? manifestOf(out).files.map(({ path }) => path) : [],
  }
}

/** Runs the case's jobs on one state and output folder. `commandFor` supplies a job's pings, and gives its command. */
async function runJobs(testCase, commandFor) {
  const folder = scratch()
  const [state, out] = [join(folder, 'state'), join(folder, 'out')]
  const ended = []
  for (const { pings } of testCase.jobs) {
    const command = await commandFor(pings, state)
    ended.push(await pingmill([...command, '--state', state, '--out', out, ...tableFlags(testCase)], JOB))
  }
  return { folder, statuses: ended.map(({ status }) => status), said: ended.at(-1).stderr, ...writtenTo(out) }
}

/** Adds the counts and rows that a service on the jobs' state answers with. */
async function withQueries(testCase, seen) {
  const serve = await startServe([...tableFlags(testCase), '--no-train'], { folder: seen.folder })
  try {
    const rowsOf = async (table) => {
      const answer = await serve.json(`/api/tables/${table}`)
      return answer.rows?.map(flat) ?? [answer]
    }
    const rows = await byTable(tablesOf(testCase.checks, 'rows'), rowsOf)
    return { ...seen, rows, counts: countsIn(await serve.json('/api/status')) }
  } finally {
    await serve.stop('SIGKILL')
  }
}

export async function onRun(testCase) {
  return withQueries(testCase, await runJobs(testCase, (pings) => ['run', linesFile(pings)]))
}

/** The pings go straight into the spool, since the collector would stamp them with today's time. */
export async function onServe(testCase) {
  const seen = await runJobs(testCase, (pings, state) => {
    mkdirSync(join(state, 'spool'), { recursive: true })
    appendFileSync(join(state, 'spool', '2017-01-01.ndjson'), readFileSync(linesFile(pings)))
    return ['serve', '--until-caught-up', '--port', 0]
  })
  return withQueries(testCase, seen)
}

export async function onKafka(testCase, brokers) {
  const { name, checks, partitions = 2 } = testCase
  const topic = ['--brokers', brokers, '--topic', `${name}-pings`, '--partitions', partitions]
  const seen = await runJobs(testCase, async (pings) => {
    await succeeding(['send', linesFile(pings), ...topic])
    return ['serve', '--until-caught-up', '--port', 0, '--app-id', name, ...topic]
  })
  const rowsOf = async (table) => {
    const latest = new Map()
    for await (const record of subscribe(table, { brokers, appId: name, untilCaughtUp: true })) {
      latest.set(JSON.stringify(record.key), record)
    }
    return [...latest.values()].filter(({ value }) => value !== null).map(flat)
  }
  const status = JSON.parse(await succeeding(['status', '--brokers', brokers, '--app-id', name, '--json']))
  return { ...seen, counts: countsIn(status), rows: await byTable(tablesOf(checks, 'rows', 'topics'), rowsOf) }
}

/** Replays the topic after each job's pings into one output folder. It keeps no state, and so no rows. */
export async function onReplay(testCase, brokers) {
  const topic = ['--brokers', brokers, '--topic', `${testCase.name}-replayed`]
  const out = scratch()
  const ended = []
  for (const { pings } of testCase.jobs) {
    await succeeding(['send', linesFile(pings), ...topic, '--partitions', testCase.partitions ?? 2])
    ended.push(await pingmill(['replay', ...topic, '--out', out, '--json', ...tableFlags(testCase)], JOB))
  }
  const { stdout, stderr: said } = ended.at(-1)
  return { statuses: ended.map(({ status }) => status), said, counts: countsIn(JSON.parse(stdout)), ...writtenTo(out) }
}

/**
 * A driver throws where a job would exit with 1, and gives no files at all while one is withheld. So it runs the
 * topology of one check alone.
 */
export async function onTestDriver({ jobs }, check) {
  const topologies = check.topology ?? builtInTopologies({ ...DEFAULT_SETTINGS, minInstalls: 1 })
  const driver = await TestDriver.start(topologies, { now: '2020-01-01' })
  const warned = []
  const noteWarning = ({ message }) => warned.push(message)
  process.on('warning', noteWarning)
  try {
    const thrown = []
    const note = (error) => void thrown.push(error.message)
    let files: Record<string, string | Buffer> | undefined
    for (const { pings } of jobs) {
      for (const ping of pings) await driver.send(ping).catch(note)
      files = await driver.files().catch(note)
    }
    const rows = await byTable(tablesOf([check], 'rows'), (table) => driver.rows(table))
    return { thrown, warned, counts: driver.counts, rows, files }
  } finally {
    process.off('warning', noteWarning)
    await driver.close()
  }
}
