import { cpSync, readdirSync, readFileSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readExclusions } from '../../src/cli/recommender/exclusions.js'
import { databaseFolder } from '../../src/runtime/embedded/keys.js'
import { claimStateFolder } from '../../src/state/state-folder.js'
import { Store } from '../../src/state/store.js'
import { startServe } from '../http/support.js'
import { pingmill } from '../support/cli.js'
import { deletionRequest } from '../support/main-pings.js'
import { refusingAddress } from '../support/refusing-server.js'
import { scratch } from '../support/scratch.js'
import { failureOf, idOf, people, TOWN } from './support/populations.js'
import { fileWith, pingOf, QUICKLY, stateOf, succeeding } from './support/states.js'

const [stale] = people(1, ['Ghostery', 'Firebug'])
const state = await stateOf([
  ...TOWN.flatMap((profile, n) => [pingOf(profile, `client-${n}`), pingOf(stale, `client-${n}`, '2017-01-02')]),
  pingOf(stale, 'leaver'),
  JSON.stringify(deletionRequest('2017-01-11', 'leaver')),
])
const out = scratch()
const model = ['--model', `${out}/recommender`]
const training = await succeeding(['train', '--state', state, '--out', out, '--factors', 4, '--method', 'co-installs'])
const namesFrom = async (args) =>
  JSON.parse((await succeeding(['recommend', ...args, '--json'])).stdout).map(({ name }) => name)

function amoAllowing(names) {
  const entry = (name) => [name, { guid: idOf(name), current_version: { files: [{ is_webextension: true }] } }]
  return fileWith(JSON.stringify(Object.fromEntries(names.map(entry))))
}

test('train learns from the latest profiles, prints its table and keeps it with the model', () => {
  assert.equal(readdirSync(`${out}/recommender`), [
    'addon_mapping.json',
    'item_matrix.json',
    'model.json.gz',
    'report.json',
  ])
  assert.match(training.stdout, 'Read 200 client profiles, and learned from 152 with add-ons.')
  assert.match(training.stdout, 'Left out: 1 with fewer than 5 users, 1 mostly side-loaded.')
  const { scores } = JSON.parse(readFileSync(`${out}/recommender/report.json`, 'utf8')).evaluation
  const rows = training.stdout.split('\n').filter((line) => /\d\.\d{4}$/.test(line))
  assert.equal(
    rows.map((row) => row.slice(-6)),
    scores.map(({ ndcg }) => ndcg.toFixed(4)),
  )
  assert.equal(
    rows.filter((row) => row.startsWith('*')).map((row) => row.split(/ +/)[1]),
    ['co-installs'],
  )
})

test('recommend prints a name, a reason and an id on each line', async () => {
  assert.equal((await succeeding(['recommend', 'ghostery', '--limit', 2, ...model])).stdout.split('\n'), [
    '1.  NoScript      36% of people with Ghostery have it  noscript@example.org',
    '2.  Adblock Plus  24% of people with Ghostery have it  adblock-plus@example.org',
    '',
  ])
})

test('a client is answered from its profile, while another process holds the state', async () => {
  const writer = await Store.open(databaseFolder(state))
  try {
    const client = (id) => namesFrom(['--client', id, '--state', state, '--limit', 2, ...model])
    assert.equal(await client('{CLIENT-0}'), ['Adblock Plus', 'WOT'])
    assert.equal(await client('client-199'), ['Adblock Plus', 'Ghostery'])
  } finally {
    await writer.close()
  }
})

test('recommend reports the exclusions and the ids of a batch that match nothing', async () => {
  const exclude = fileWith(`guid,name\nfirebug\n${idOf('WOT')},WOT\n`)
  const input = `["${idOf('Firebug')}", "unknown"]\n["Firebug"]\n[]\n`
  const { stderr } = await succeeding(['recommend', '--batch', '--exclude', exclude, ...model], { input })
  assert.equal(stderr.trimEnd().split('\n'), [
    `Exclusions that match no add-on in the model: "guid,name", "${idOf('WOT')},WOT".`,
    'Ids that match no add-on in the model: "unknown", "Firebug".',
    '1 of 3 lines had no known id, and got the most popular add-ons.',
    '--batch takes exact ids, not names or another letter case as in "Firebug".',
  ])
})

test('a batch gets a line for each line, skipping unknown ids, and stops at a bad one', async () => {
  const input = `\ufeff["${idOf('Firebug')}", "unknown"]\r\n\n["Firebug"]\n[]\n{}\n[]\n`
  const { status, stdout, stderr } = await pingmill(['recommend', '--batch', '--limit', 1, ...model], { input })
  const popular = [{ id: idOf('Adblock Plus'), name: 'Adblock Plus', score: 0.37 }]
  assert.equal(
    stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line)),
    [[{ id: idOf('Web Developer'), name: 'Web Developer', score: 0.75 }], popular, popular],
  )
  assert.is(status, 1)
  assert.match(stderr, 'line 5 of standard input is not a JSON array')
})

test('--amo, --exclude and --min-clients decide what may be recommended', async () => {
  const amo = amoAllowing(['WOT', 'NoScript', 'Secret Diary', 'Toolbar'])
  const folder = scratch()
  const rules = ['--amo', amo, '--exclude', fileWith('wot\n'), '--min-clients', 4]
  const { stdout } = await succeeding(['train', '--state', state, '--out', folder, '--json', ...rules, ...QUICKLY])
  assert.equal(JSON.parse(stdout).addons, { recommendable: 2, sideLoaded: 1, excluded: 1, notAllowed: 4, rare: 0 })
  assert.equal(await namesFrom(['--model', folder]), ['NoScript', 'Secret Diary'])
})

test('serve answers from a trained model by its own --method and --amo, and logs an empty --exclude', async () => {
  const folder = scratch()
  cpSync(out, `${folder}/out`, { recursive: true })
  const flags = ['--method', 'popularity', '--amo', amoAllowing(['WOT', 'NoScript']), '--exclude', fileWith('')]
  const serve = await startServe(['--no-train', ...flags], { folder })
  const { method, recommendations } = await serve.json('/api/recommend?addon=Ghostery')
  const { stderr } = await serve.stop()
  assert.equal([method, recommendations.map(({ name }) => name).sort()], ['popularity', ['NoScript', 'WOT']])
  const log = stderr
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line))
  assert.ok(log.some(({ msg }) => msg.includes('excludes nothing')))
})

test('a list of exclusions is read however it was saved', async () => {
  const text = '# toolbars\r\n{a-b}  # a comment\r\n\r\n"C# ""Tools"", Über",,\r\n'
  for (const content of [
    text,
    `\ufeff${text}`,
    Buffer.from(`\ufeff${text}`, 'utf16le'),
    ' ["{a-b}", "C# \\"Tools\\", Über"]',
  ]) {
    assert.equal(await readExclusions(fileWith(content)), ['{a-b}', 'C# "Tools", Über'])
  }
  for (const [path, cause] of [
    [fileWith(Buffer.from(text, 'latin1')), 'not text in UTF-8'],
    [fileWith('["a",'), 'JSON is not valid'],
    [`${out}/none`, 'does not exist'],
  ]) {
    assert.match((await failureOf(() => readExclusions(path))).message, cause)
  }
})

test('lines of the 2014 dumps train it, and a name cannot drive the terminal', async () => {
  const XPI = {
    a: { name: 'A' },
    b: { name: 'B\x1b[2J\n\x9b' },
    '{972ce4c6-7e08-4474-a285-3208198ce6fd}': { name: 'Default' },
  }
  const line = (n) => `${String(n).padStart(36, '0')}\t${JSON.stringify({ clientID: `c${n}`, addonDetails: { XPI } })}`
  const folder = scratch()
  await succeeding(['train', '--state', await stateOf([1, 2, 3, 4, 5].map(line)), '--out', folder, ...QUICKLY])
  const { stdout } = await succeeding(['recommend', 'a', '--model', folder])
  assert.is(stdout, '1.  B\\u{1b}[2J\\u{a}\\u{9b}  100% of people with A have it  b\n')
  for (const asked of [['a', '--json'], ['--batch']]) {
    const json = (await succeeding(['recommend', ...asked, '--model', folder], { input: '["a"]' })).stdout.trimEnd()
    assert.is(JSON.parse(json)[0].name, XPI.b.name)
    assert.not.match(json, /\p{Cc}/u)
  }
})

test('a --state that is typed wins over brokers in the environment', async () => {
  const env = { PINGMILL_BROKERS: await refusingAddress() }
  const { stdout } = await succeeding(['train', '--state', state, '--out', scratch(), '--json', ...QUICKLY], { env })
  assert.is(JSON.parse(stdout).clients, TOWN.length)
})

test('each mistake gets one line that says what to do', async () => {
  const kafkaState = scratch()
  claimStateFolder(kafkaState, 'kafka')
  for (const [args, status, advice] of [
    [['train', '--out', out], 2, 'give --brokers or --state'],
    [['train', '--out', out, '--state', state, '--lambda', 'NaN'], 2, 'Give a number from 0.001'],
    [['train', '--out', out, '--state', scratch()], 1, 'make one with pingmill run'],
    [['train', '--out', out, '--state', state, '--min-clients', 75], 1, 'lower --min-clients'],
    [['recommend', '--model', scratch()], 1, 'pingmill train'],
    [['recommend', '--model', fileWith('<html>')], 1, 'is damaged'],
    [['recommend', 'Gostery', ...model], 1, 'the nearest is "Ghostery"'],
    [['recommend', 'web', 'developer', ...model], 1, 'in quotes'],
    [['recommend', 'WOT', '--batch', ...model], 2, 'standard input'],
    [['recommend', '--client', 'leaver', ...model], 2, '--state'],
    [['recommend', '--client', 'leaver', '--state', state, ...model], 1, 'asked to be deleted'],
    [['recommend', '--client', 'client-0', '--state', kafkaState, ...model], 1, '/api/recommend?client='],
  ]) {
    const result = await pingmill(args)
    assert.equal([result.status, result.stdout, result.stderr.split('\n').length], [status, '', 2], result.stderr)
    assert.match(result.stderr, advice)
  }
  assert.equal(await namesFrom(['WOT', '--limit', 1, ...model]), ['Adblock Plus'])
})

test.run()
