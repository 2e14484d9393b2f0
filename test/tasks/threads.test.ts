import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generateLines } from '../../src/apps/generate/generate.js'
import { loadLibrary, run } from '../../src/run.js'
import { loadTopologies } from '../../src/setup/topologies.js'
import { TaskThreads } from '../../src/tasks/task-threads.js'
import { pingmill } from '../support/cli.js'
import { countingTopology } from '../support/counting-topology.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { digestsUnder, entriesOfState, linesFile, tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

/** Its file says whether the main thread ran `fold` and `files`. `inFold` is more code for `fold`. */
function placesTopology(inFold = '') {
  const path = join(scratch(), 'places.ts')
  const code = `
    import { isMainThread } from 'node:worker_threads'
    import { clientTable, csv, days, defineTopology } from 'pingmill'
    const here = isMainThread ? 'main' : 'worker'
    const schema = { type: 'record', name: 'Place', fields: [{ name: 'fold', type: 'string' }] }
    const table = clientTable({ name: 'places', schema, record: (fold) => ({ fold }) })
    const files = ({ rows }) => [csv('places/all.csv', ['fold', 'files'], rows(table).map(({ value }) => ({ ...value, files: here })))]
    export default defineTopology({
      name: 'places', reads: [{ type: 'main' }], fields: {}, period: days(), state: 'string', tables: [table],
      fold() { ${inFold}; return here },
      outputs: [{ name: 'places', period: days(), reads: [table], files }],
    })`
  writeFileSync(path, code)
  return path
}

async function placesWith(options) {
  const out = scratch()
  await run({ inputs: [linesFile([mainPing('2017-01-02')])], out, topology: [placesTopology()], ...options })
  return readFileSync(join(out, 'places/all.csv'), 'utf8').split('\n')[1]
}

test('--threads is obeyed for one ping, and without it a small job starts no thread', async () => {
  assert.is(await placesWith({ threads: 2 }), 'worker,worker')
  assert.is(await placesWith({ threads: 2, commitSize: 1 }), 'worker,worker')
  assert.is(await placesWith({ threads: 1 }), 'main,main')
  assert.is(await placesWith({}), 'main,main')
})

test('a topology that is given as an object runs in the thread that has it', async () => {
  const { topologies } = await loadTopologies({ tables: [], topology: [placesTopology()] }, loadLibrary)
  assert.is(await placesWith({ threads: 2, topology: topologies }), 'main,main')
})

test('by default threads need four cores and a large fold, and then take all but the smallest', async () => {
  const { recipe } = await loadTopologies({}, loadLibrary)
  const on = (cores) => TaskThreads.of({ count: undefined, recipe, notify: assert.unreachable }, cores)
  assert.equal(
    [2, 3, 4, 64].map((cores) => on(cores)?.count),
    [undefined, undefined, 3, 8],
  )
  const threads = on(4)
  const taken = [await threads.takeFold(1000), await threads.takeWindows()]
  taken.push(await threads.takeFold(100_000), await threads.takeFold(1000), await threads.takeFold(10))
  assert.equal([...taken, await threads.takeWindows()], [false, false, true, true, false, true])
  await threads.close()
})

test('a file that is edited before the threads start is not mixed with the one that was loaded', async () => {
  const file = countingTopology({ label: 'old' })
  const { recipe } = await loadTopologies({ topology: [file] }, loadLibrary)
  writeFileSync(join(file, '../names.ts'), `export const [label, column] = ['new', 'pings']`)
  const notices = []
  const threads = TaskThreads.of({ count: 2, recipe, notify: (notice) => notices.push(notice) })
  assert.equal([await threads.takeFold(1), await threads.takeWindows()], [false, false])
  assert.match(notices.join('\n'), /^All is folded in the main thread.*no longer gives what it gave at the start\.$/)
})

test('a state goes on with any number of threads, and ends with the same states and files', async () => {
  const lines = [...generateLines({ clients: 60, days: 40, seed: 9, dirty: true })]
  const size = Math.ceil(lines.length / 3)
  const parts = [0, 1, 2].map((part) => linesFile(lines.slice(part * size, (part + 1) * size)))
  const after = async (counts) => {
    const [state, out] = [scratch(), scratch()]
    for (const [at, threads] of counts.entries()) {
      // The last part is folded at once, and the others by way of the shuffle log.
      await run({ inputs: [parts[at]], state, out, threads, minInstalls: 1, commitSize: at < 2 ? 40 : undefined })
    }
    const entries = (await entriesOfState(state)).filter(([key]) => /^[cgr]\0/.test(key))
    assert.ok(entries.length > 1000)
    return { entries, files: digestsUnder(out, (path) => path !== 'manifest.json') }
  }
  assert.equal(await after([3, 1, 2]), await after([1, 1, 1]))
})

test('a client with too many pings for one share keeps its order', async () => {
  const busy = Array.from({ length: 20_100 }, (_, n) => mainPing('2017-01-02', { client: 'busy', document: `${n}` }))
  const copy = mainPing('2017-01-02', { client: 'busy', document: '19999', length: 1 })
  const others = [mainPing('2017-01-02', { client: 'gone' }), deletionRequest('2017-01-03', 'gone')]
  const inputs = [linesFile([...busy, copy, ...others])]
  const [threaded, alone] = [scratch(), scratch()]
  const { accepted, duplicates } = await run({ inputs, out: threaded, threads: 2, commitSize: 1000 })
  await run({ inputs, out: alone, threads: 1 })
  assert.equal([accepted, duplicates], [20_102, 1])
  assert.equal(tableDigests(threaded), tableDigests(alone))
})

test('a thread that dies fails the job in one line, and the next job loses nothing', async () => {
  const topology = placesTopology('if (process.env.DIE) process.exit(7)')
  const job = ['run', linesFile([mainPing('2017-01-02')]), '--state', scratch(), '--out', scratch(), '--json']
  const failed = await pingmill([...job, '--topology', topology, '--threads', 2], { env: { DIE: '1' } })
  assert.equal(
    [failed.status, failed.stderr.trimEnd().split('\n').at(-1)],
    [1, 'pingmill: a thread exited with code 7'],
  )
  const { status, stdout } = await pingmill([...job, '--topology', topology, '--threads', 2])
  assert.equal([status, JSON.parse(stdout).total.accepted], [0, 1])
})

test.run()
