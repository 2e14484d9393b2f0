// Every runtime must make the same of the same topologies and pings. Each file in cases/ is one application, and exports:
//   default      the topologies, since the file is also given as --topology
//   jobs         run in turn on one state, each with its `pings` and exit `status`
//   counts       the five counts after the last job
//   partitions   of its Kafka topics, if not 2
//   checks       what one topology must have made after the last job:
//     name, topology   without a topology, the check is of the built-in ones
//     rows             by table, in any order
//     topics           the same, for a table that only its topic can show, since a query meets its faulty row
//     files            by path: a CSV file's text, a JSON file's value, a Parquet file's rows
//     mistake          the words in which the last job must name its mistake
//     warning          the same, for one that fails no job
//     withholds        whether that mistake holds a file back
// Expected values come from the rules in docs/. Arguments narrow a run to the cases and runtimes that they name:
//   node --import tsx test/conformance/conformance.test.ts two-slips run kafka
import { readdirSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import stringify from 'fast-json-stable-stringify'
import { parquetReadObjects } from 'hyparquet'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { onKafka, onReplay, onRun, onServe, onTestDriver } from './runtimes.js'

const CASES = new URL('cases/', import.meta.url)
/** A job on Kafka spends much of its time waiting. */
const JOBS_AT_ONCE = 3

function chosen(names) {
  const named = names.filter((name) => process.argv.includes(name))
  return named.length > 0 ? named : names
}

const waiting = []

/** Queues `work`. Its failure is left to the tests that await it. */
function queued(work) {
  const result = new Promise((resolve) => {
    waiting.push(() => {
      const started = work()
      resolve(started)
      return started.catch(() => {})
    })
  })
  result.catch(() => {})
  return result
}

const sorted = (rows) => rows.toSorted((a, b) => (stringify(a) < stringify(b) ? -1 : 1))
const withNumbers = (value) =>
  JSON.parse(JSON.stringify(value, (_key, each) => (typeof each === 'bigint' ? Number(each) : each)))

async function contentOf(path, bytes) {
  if (path.endsWith('.json')) return JSON.parse(String(bytes))
  if (!path.endsWith('.parquet')) return String(bytes)
  const parsers = { timestampFromMicroseconds: (micros) => micros }
  return withNumbers(await parquetReadObjects({ file: new Uint8Array(bytes).buffer, parsers }))
}

function assertRows(seen, expected) {
  for (const [table, rows] of Object.entries(expected)) {
    assert.equal(sorted(withNumbers(seen[table])), sorted(rows), `the rows of ${table}`)
  }
}

/**
 * A check owns the folder of its topology's name. The built-in tables' check owns all but that of `active-users`, whose
 * rows go on as far as each runtime's clock.
 */
async function assertFiles(seen, { topology, files }) {
  const own = {}
  for (const [path, bytes] of Object.entries(seen)) {
    if (topology ? path.startsWith(`${topology.name}/`) : !path.startsWith('active_users/'))
      own[path] = await contentOf(path, bytes)
  }
  assert.equal(own, files, 'the files')
}

function testDriver(testCase) {
  for (const check of testCase.checks) {
    test(`driver, ${testCase.name}: ${check.name}`, async () => {
      const { thrown, warned, counts, rows, files } = await onTestDriver(testCase, check)
      assert.equal(counts, testCase.counts)
      assertRows(rows, check.rows)
      if (check.withholds) assert.is(files, undefined, 'files() throws')
      else await assertFiles(files ?? {}, check)
      // The driver names only the first window that failed.
      if (check.mistake) assert.match(thrown.join('\n'), check.mistake.replace(/ on window .*/, ''))
      else assert.equal(thrown, [])
      if (check.warning) assert.match(warned.join('\n'), check.warning)
    })
  }
}

function testJobs(runtime, testCase, runJobs) {
  const hasTopics = runtime === 'kafka'
  const running = queued(runJobs)
  const title = `${runtime}, ${testCase.name}`

  test(`${title}: the exit status`, async () => {
    const { statuses, said } = await running
    const expected = testCase.jobs.map(({ status }) => status)
    assert.equal(statuses, expected, `its last words: ${said.trimEnd().split('\n').at(-1)}`)
  })

  test(`${title}: the counts, and a manifest that lists the files`, async () => {
    const { counts, files, listed } = await running
    assert.equal(counts, testCase.counts)
    assert.equal(listed.toSorted(), Object.keys(files))
  })

  for (const check of testCase.checks) {
    test(`${title}: ${check.name}`, async () => {
      const { rows, files, said } = await running
      await assertFiles(files, check)
      if (runtime !== 'replay') assertRows(rows, { ...check.rows, ...(hasTopics && check.topics) })
      for (const words of [check.mistake ?? [], check.warning ?? []].flat())
        assert.ok(said.includes(words), `it says "${words}"`)
    })
  }
}

/** `flags` go to every job. */
export async function testConformance(among, flags = []) {
  const cases = await Promise.all(
    chosen(readdirSync(CASES).map((name) => name.replace(/\.ts$/, ''))).map(async (name) => {
      const url = new URL(`${name}.ts`, CASES)
      return { name, flags, file: fileURLToPath(url), ...(await import(url.href)) }
    }),
  )
  const runtimes = chosen(among)
  const needsBroker = runtimes.includes('kafka') || runtimes.includes('replay')
  const cluster = needsBroker && kafkaAvailable('the conformance of Kafka and replay') ? startBrokers() : undefined
  const withBrokers = (runJobs) => cluster && (async (testCase) => runJobs(testCase, (await cluster).brokers))
  const commands = { run: onRun, serve: onServe, kafka: withBrokers(onKafka), replay: withBrokers(onReplay) }

  for (const runtime of runtimes) {
    for (const testCase of cases) {
      if (runtime === 'driver') testDriver(testCase)
      else if (commands[runtime]) testJobs(runtime, testCase, () => commands[runtime](testCase))
    }
  }

  const working = Promise.all(
    Array.from({ length: JOBS_AT_ONCE }, async () => {
      while (waiting.length > 0) await waiting.shift()()
    }),
  )
  test.after(async () => {
    await working
    await (await cluster)?.stop('SIGKILL')
  })

  test.run()
}
