import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { builtInTopologies } from '../../topologies/index.js'
import { pingmill } from '../support/cli.js'
import { mainPing } from '../support/main-pings.js'
import { deadLettersIn, linesFile, manifestOf } from '../support/outputs.js'
import { refusingAddress } from '../support/refusing-server.js'
import { openRuntime } from '../support/runtime.js'
import { scratch } from '../support/scratch.js'

const pings = linesFile([mainPing('2017-01-02', { addons: ['a'] })])
const newOut = () => join(scratch(), 'out')

function fileHolding(name, content) {
  const path = join(scratch(), name)
  writeFileSync(path, content)
  return path
}

test('what cannot be used is named in one line, before any work', async () => {
  const state = scratch()
  const holder = await openRuntime(state, builtInTopologies())
  const cases = [
    [['missing.ndjson'], 1, /cannot read missing.ndjson: it does not exist/],
    [[pings, '--amo', 'missing.json'], 1, /--amo file missing.json: it does not exist/],
    [[pings, '--amo', fileHolding('amo.json', '{"a":{"guid":"a"}}')], 1, /allows no add-on/],
    [[pings, '--releases', scratch()], 1, /--releases file .*firefox_history_\w+_releases.json/],
    [[pings, '--out', join(pings, 'out')], 1, /part of the path is a file/],
    [[pings, '--state', state], 1, /is in use by another pingmill/],
    [[pings, '--topology', fileHolding('broken.ts', 'export default {')], 1, /cannot load --topology .*broken.ts/],
    [[pings, '--topology', fileHolding('empty.js', 'export const x = 1')], 1, /exports no topology/],
    [[pings, '--locale-channels', 'stable'], 2, /takes any of release, beta/],
    [[pings, '--min-installs', 'many'], 2, /--min-installs.*whole number/],
    ...['--state', '--out', '--amo', '--releases', '--topology', '--app'].map((flag) => [
      [pings, flag, ''],
      2,
      new RegExp(`${flag} .*not empty`),
    ]),
  ]
  for (const [given, expectedStatus, message] of cases) {
    const out = newOut()
    const { status, stdout, stderr } = await pingmill(['run', ...given, '--out', out])
    assert.equal([status, stdout, stderr.trimEnd().split('\n').length], [expectedStatus, '', 1], stderr)
    assert.match(stderr, message)
    assert.equal(existsSync(out) ? readdirSync(out) : [], [])
  }
  await holder.close()
})

test('demo refuses a bucket, and makes no folder of its address', async () => {
  const cwd = scratch()
  const env = {
    AWS_ENDPOINT_URL_S3: `http://${await refusingAddress()}`,
    AWS_ACCESS_KEY_ID: 'a',
    AWS_SECRET_ACCESS_KEY: 'b',
  }
  const { status, stderr } = await pingmill(['demo', '--out', 's3://bucket/demo'], { cwd, env })
  assert.equal([status, readdirSync(cwd)], [2, []])
  assert.match(stderr, 'give it a folder')
})

test('a bad record costs only itself, and is kept with its reason and origin', async () => {
  const out = newOut()
  const file = linesFile([
    '<html>502</html>',
    mainPing('2017-01-02'),
    mainPing('2017-01-02', { client: null }),
    { type: 'crash' },
  ])
  const { status, stdout } = await pingmill(['run', file, '--out', out, '--json'])
  const { read, accepted, duplicates, ignored, rejected } = JSON.parse(stdout)
  assert.equal([status, read, accepted, duplicates, ignored, rejected], [0, 4, 1, 0, 1, 2])
  const [first, second] = deadLettersIn(out)
  assert.equal(first, { reason: 'not-json', origin: `${file}:1`, bytes: btoa('<html>502</html>') })
  assert.equal([second.reason, second.origin], ['no-client-id', `${file}:3`])
})

test('a run whose every record is rejected fails', async () => {
  const { status, stderr } = await pingmill([
    'run',
    linesFile([mainPing('2017-01-02', { client: '' })]),
    '--out',
    newOut(),
  ])
  assert.is(status, 1)
  assert.match(stderr, /every record was rejected \(1 no-client-id\)/)
})

test('a cut-off gzip file keeps what came before, is named, and fails the run', async () => {
  const zipped = gzipSync(
    readFileSync(linesFile(Array.from({ length: 3000 }, (_, n) => mainPing('2017-01-02', { client: `${n}` })))),
  )
  const out = newOut()
  const { status, stdout, stderr } = await pingmill([
    'run',
    fileHolding('cut.gz', zipped.subarray(0, zipped.length >> 1)),
    '--out',
    out,
    '--json',
  ])
  assert.is(status, 1)
  assert.match(stderr, /pingmill: .*cut\.gz .*gzip.*fetch the file again/)
  assert.ok(JSON.parse(stdout).accepted > 1000)
  assert.ok(manifestOf(out).files.length > 0)
})

test('an empty table says why, and which flag changes it', async () => {
  const fork = linesFile([mainPing('2017-01-02', { app: 'Water\u001bfox', addons: ['a'] })])
  const { stdout } = await pingmill(['run', fork, '--out', newOut()])
  assert.match(stdout, /1 ignored \(1 main from Water[^\p{Cc}]+fox/u)
  assert.match(stdout, /churn\/ +empty: there was no main ping from Firefox, .*--app/)
  const { stdout: few, stderr } = await pingmill(['run', pings, '--out', newOut()])
  assert.match(few, /locale\/ +empty: no locale reached 2,000 installs, .*--min-installs/)
  assert.match(stderr, /Without --amo.*\nWithout --releases/)
})

test('flags come from the environment too, and pings from standard input', async () => {
  const out = newOut()
  const env = { PINGMILL_OUT: out, PINGMILL_MIN_INSTALLS: '1', PINGMILL_JSON: 'false', PINGMILL_AMO: '' }
  const { stdout } = await pingmill(['run', '-'], { env, input: readFileSync(pings) })
  assert.match(stdout, /^Read 1 record in/)
  assert.equal(JSON.parse(readFileSync(join(out, 'locale/20170101-20170107/top10_dict.json'), 'utf8')), {
    de: [['a', 1]],
  })
})

test('a run does not read its own output or state, and leaves no temporary state', async () => {
  const [folder, temporary] = [scratch(), scratch()]
  linesFile([mainPing('2017-01-02'), '[]'], join(folder, 'pings.ndjson'))
  for (const state of [
    ['--state', join(folder, 'state')],
    ['--state', join(folder, 'state')],
  ]) {
    const { stdout } = await pingmill(['run', folder, '--out', join(folder, 'out'), ...state, '--json'])
    assert.is(JSON.parse(stdout).total.read, 2)
  }
  await pingmill(['run', pings, '--out', newOut()], { env: { TMPDIR: temporary } })
  assert.equal(readdirSync(temporary), [])
})

test('a window is final once a ping from after its close has been read', async () => {
  const out = newOut()
  await pingmill(['run', linesFile([mainPing('2017-01-02'), mainPing('2017-01-17T23:59Z')]), '--out', out])
  const finals = manifestOf(out)
    .files.filter(({ window }) => window === '20170101-20170107')
    .map(({ output, final }) => `${output} ${final}`)
  assert.equal([...new Set(finals)], ['active_users true', 'addon_okrs true', 'churn false', 'locale true'])
})

test('a topology file needs no pingmill beside it, and its mistakes fail the run after the other tables are written', async () => {
  const folder = join(scratch(), 'with space')
  mkdirSync(folder)
  const file = join(folder, 'mine.ts')
  writeFileSync(
    file,
    `import { days, defineTopology, groupTable } from 'pingmill'
     const table = groupTable({ name: 'mine', by: [], sums: ['n'], contributes: (n: number) => [[{}, { n }]] })
     export default defineTopology({ name: 'mine', reads: [{ type: 'main' }], fields: {}, period: days(), state: 'int',
       fold(): number { throw new Error('oops') }, tables: [table] })`,
  )
  const out = newOut()
  const { status, stderr } = await pingmill(['run', pings, '--out', out, '--topology', file])
  assert.is(status, 1)
  assert.match(stderr, /pingmill: topology mine failed on document "document-1" of client "client": oops/)
  assert.ok(manifestOf(out).files.some(({ output }) => output === 'churn'))
  assert.match(
    (await pingmill(['describe', '--topology', file])).stdout,
    /\nmine\n {2}reads {2}main\n.*\n {2}topic {2}pingmill.mine \(day\)/,
  )
  assert.match(
    (await pingmill(['describe', '--mermaid'])).stdout,
    /^flowchart LR\n[\s\S]*-- roll up --> \w+\(\["pingmill.churn"\]\)/,
  )
})

test('a run that can never finish does not exit as a success', async () => {
  const stuck = fileHolding('stuck.ts', 'await new Promise(() => {})')
  assert.is((await pingmill(['run', pings, '--out', newOut(), '--topology', stuck])).status, 13)
})

test('--tables runs only the built-in topologies that it names, and refuses a name that is none', async () => {
  const [input, out] = [linesFile([mainPing('2017-01-02')]), join(scratch(), 'out')]
  const { stdout, stderr } = await pingmill(['run', input, '--out', out, '--tables', 'churn', '--json'])
  assert.equal(
    JSON.parse(stdout).outputs.map(({ name }) => name),
    ['churn'],
  )
  assert.not.match(stderr, '--amo')
  const refused = await pingmill(['run', input, '--out', out, '--tables', 'churn,locale'])
  assert.is(refused.status, 2)
  assert.match(
    refused.stderr,
    '--tables takes any of churn, top-addons, addon-aggregates, android-clients, active-users, retention, addon-usage, events; not "locale"',
  )
})

test.run()
