// Topics and state folders that are deleted, remade, cut short, grown or mixed up, and an application of format 1.
import { cpSync, existsSync, readFileSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import {
  deleteTopics,
  ensureTopics,
  hasTopic,
  numbered,
  partitionCounts,
  topicIds,
} from '../../src/kafka-client/admin.js'
import { Link } from '../../src/kafka-client/link.js'
import { deleteBefore, endsOf } from '../../src/kafka-client/offsets.js'
import { setUpApplication } from '../../src/runtime/kafka/application.js'
import { ControlTopic } from '../../src/runtime/kafka/control-topic.js'
import { Tasks } from '../../src/runtime/kafka/group/tasks.js'
import { readProgress } from '../../src/runtime/kafka/lag.js'
import { Replica } from '../../src/runtime/kafka/replica.js'
import { copiesOfState } from '../../src/runtime/kafka/upkeep/last-copy.js'
import { recordReset } from '../../src/runtime/kafka/upkeep/reset-record.js'
import { inspectTopics, topicRecordsIn } from '../../src/runtime/kafka/upkeep/topic-records.js'
import { builtInTopologies } from '../../topologies/index.js'
import { pingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { deletionRequest, mainPing } from '../support/main-pings.js'
import { linesFile, tableDigests } from '../support/outputs.js'
import { assertCountsAgree, assertTablesAgree, expectedFor, referenceAvailable } from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { App, closeApps } from './support/app.js'
import { failureOf } from './support/client.js'
import { formerApp, linesOf } from './support/format-1.js'
import { withStockAdmin } from './support/stock-client.js'

if (!kafkaAvailable('mishaps of topics') || !referenceAvailable('mishaps of topics')) process.exit()

const folder = scratch()
const kafka = await startBrokers({ folder })
const { brokers } = kafka
test.after.each(closeApps)
test.after(() => kafka.stop())

const FLAGS = ['--retention', 'unlimited', '--min-installs', 1, '--no-train']
const COMPACTED = { 'cleanup.policy': 'compact' }
const CLIENTS = ['ann', 'bob', 'cat', 'dan', 'eve', 'fay']
const pingsOn = (...days) =>
  days.flatMap((day) => CLIENTS.map((client) => mainPing(`2017-01-${day}`, { client, addons: [`${client}@addon`] })))

async function appWith(pings) {
  const app = await App.create(brokers, { flags: FLAGS })
  await app.send(pings)
  await app.catchUp()
  return app
}

const topicNames = async (app) => [...(await partitionCounts(app.cluster)).keys()].sort()
const sortedRows = async (app, table) => (await app.rows(table)).map((row) => JSON.stringify(row)).sort()
const clientsIn = async (app) => (await app.rows('client-profiles')).map(({ client_id }) => client_id).sort()

async function remove(app, ...topics) {
  await deleteTopics(app.cluster, topics)
  await eventually('they are gone', async () => (await partitionCounts(app.cluster, topics)).size === 0)
}

async function remake(app, name, partitions, config = {}) {
  await remove(app, name)
  await ensureTopics(app.cluster, [{ name, partitions, config }])
}

const grow = (count, ...topics) =>
  withStockAdmin(brokers, (admin) =>
    admin.createPartitions({ topicPartitions: topics.map((topic) => ({ topic, count })) }),
  )

const configure = (name, config) =>
  withStockAdmin(brokers, (admin) => {
    const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }))
    return admin.alterConfigs({ resources: [{ type: 2, name, configEntries }] })
  })

/** Every key and value of a state folder's stores. */
async function contentsOf(state) {
  const entries = []
  for (const copy of await copiesOfState(state)) {
    const replica = await Replica.open(copy.folder, { readOnly: true })
    for await (const some of replica.store.scan({ from: 'c', until: 's' })) entries.push(...some.map(String))
    await replica.close()
  }
  assert.ok(entries.length > CLIENTS.length)
  return entries
}

test('an application of format 1 and its state folder are taken over, and end exact', async () => {
  const app = await formerApp(brokers, FLAGS)
  assert.match(await app.startJob({ flags: ['--app-id', 'typo'] }).refusal(), 'give --app-id former')
  assert.is(JSON.parse(readFileSync(join(app.state, 'pingmill-state.json'), 'utf8')).format, 1)

  await grow(3, app.names.byClient, app.names.deltas, app.names.foldChangelog)
  const [stored, later] = [linesOf('stored.ndjson.gz'), linesOf('later.ndjson.gz')]
  const unsent = later.slice(Math.floor(later.length / 2))
  const more = [mainPing('2017-01-06', { client: 'gone' }), deletionRequest('2017-01-20', 'busy')]
  const copies = stored.slice(0, 20)
  await app.send([...unsent, ...more, ...copies])
  const { log } = await app.catchUp()
  assert.not.ok(log.some(({ msg }) => /dropped|read again/.test(msg)))
  const restores = log.filter(({ restored }) => restored !== undefined)
  assert.ok(restores.every(({ from }) => from > 0) && restores.some(({ restored }) => restored > 0))

  const all = [...stored, ...later].map((line) => JSON.parse(line))
  const expected = await expectedFor(
    [linesFile([...all, ...more, ...all.slice(0, copies.length)])],
    ['--min-installs', 1],
  )
  await assertTablesAgree(expected, app.out)
  assertCountsAgree(expected, await app.counts())

  const records = topicRecordsIn(await ControlTopic.open(app.cluster, app.names))
  for (const [topic, id] of await topicIds(app.cluster, [...app.names.own, app.topic])) {
    assert.equal([records.get(topic).id, records.get(topic).generation], [id, ''])
  }
})

test('a state folder outlives a wrong --app-id and the loss of its topics, until it is given up', async () => {
  const app = await appWith([...pingsOn('02'), deletionRequest('2017-01-03', 'ann')])
  const held = await contentsOf(app.state)
  await remove(app, ...(await topicNames(app)).filter((topic) => topic.startsWith(`${app.id}.`)), app.topic)
  const topics = await topicNames(app)
  assert.match(await app.start().refusal(), /does not have, and may be its last copy.*pingmill backup --state/)
  assert.match(await app.start({ flags: ['--app-id', 'typo'] }).refusal(), `give --app-id ${app.id}`)
  assert.equal([await topicNames(app), await contentsOf(app.state)], [topics, held])

  const backup = join(scratch(), 'backup')
  cpSync(app.state, backup, { recursive: true })
  await app.command('reset', '--give-up', app.state, '--yes')
  await ensureTopics(app.cluster, [{ name: app.topic, partitions: 2 }])
  await app.send(pingsOn('04'))
  await app.catchUp({ state: scratch() })
  assert.equal(await clientsIn(app), CLIENTS.slice(1))

  // The old release's reset left no record.
  await remove(app, app.names.reset)
  assert.match(await app.start({ state: backup }).refusal(), /another application .* give an empty --state/)
})

test('a deleted client stays deleted through resets, other partitions, and a reset that is cut short', async () => {
  const app = await appWith([
    ...pingsOn('02'),
    deletionRequest('2017-01-03', 'ann'),
    deletionRequest('2017-01-03', 'eve'),
  ])
  await remake(app, app.topic, 2)
  await app.send(pingsOn('04'))
  await app.command('reset', '--yes')
  await app.catchUp({ state: scratch(), flags: ['--partitions', 3] })
  assert.equal(await app.counts(), { read: 6, accepted: 4, duplicates: 0, ignored: 2, rejected: 0 })

  const { application } = (await copiesOfState(app.state))[0]
  const catalog = await app.records(app.names.catalog)
  const id = catalog.map(({ key }) => JSON.parse(key).id).find(Boolean)
  assert.is.not(id, application)
  await remove(app, ...app.names.own.filter((topic) => topic !== app.names.catalog))
  await recordReset(app.cluster, app.names, [id])
  assert.match(await app.start().refusal(), 'was cut short; run pingmill reset --yes again')
  await app.command('reset', '--yes')
  assert.match((await app.catchUp({ flags: ['--partitions', 1] })).printed.stderr, 'the application was started anew')
  assert.equal(await clientsIn(app), ['bob', 'cat', 'dan', 'fay'])
})

test('a remade changelog stops the service and is refused, and a reset gets its marks from the folder', async () => {
  const app = await appWith([...pingsOn('02'), deletionRequest('2017-01-03', 'ann')])
  const instance = app.start()
  await instance.ready()
  await remake(app, app.names.foldChangelog, 2, COMPACTED)
  // A task that is restoring its store may be the first to notice.
  const said = await instance.refusal()
  assert.match(said, /fold-changelog (was deleted|has lost records).*keep the state folders/, said)
  const held = await contentsOf(app.state)
  const [own, empty] = await Promise.all([app.start().refusal(), app.startAnother().refusal()])
  assert.match(own, 'fold-changelog has lost records')
  assert.match(empty, 'fold-changelog was deleted and made anew')

  const [{ application: id }] = await copiesOfState(app.state)
  const options = { folder: app.state, appId: app.id }
  const tasks = new Tasks(
    { options, application: { id }, topics: { check: async () => {} } } as never,
    assert.unreachable,
  )
  assert.match((await failureOf(tasks.removeUnusedState(app.cluster, 0))).message, 'fold-changelog has lost records')
  assert.ok(['fold-0', 'fold-1'].every((task) => existsSync(join(app.state, 'tasks', task))))
  assert.equal(await contentsOf(app.state), held)

  await app.command('reset', '--yes')
  await remake(app, app.topic, 2)
  await app.send(pingsOn('04'))
  // The marks come late, when the client has already counted.
  await app.catchUp({ state: scratch() })
  assert.equal(await clientsIn(app), CLIENTS)
  await app.catchUp()
  assert.equal(await clientsIn(app), CLIENTS.slice(1))
  assert.equal(
    (await app.rows('reporting-clients')).map(({ n_clients }) => n_clients),
    [5],
  )
})

test('remade and deleted table topics are filled again, and no file suffers', async () => {
  const app = await appWith(pingsOn('02', '03', '10', '25'))
  const tables = ['addon-aggregates', 'client-profiles', 'churn', 'locale-addons']
  const snapshot = async () => [
    await Promise.all(tables.map((table) => sortedRows(app, table))),
    tableDigests(app.out),
    app.files('addon_aggregates').map(({ revision }) => revision),
  ]
  const before = await snapshot()
  const instance = app.start()
  await instance.ready()
  await remove(app, app.names.table('addon-aggregates'), app.names.table('churn'))
  await instance.statusWhen('it says so', ({ problemKinds }) => problemKinds.includes('topic-rebuilding'))
  await ensureTopics(
    app.cluster,
    ['addon-aggregates', 'churn'].map((table) => ({ name: app.names.table(table), partitions: 3, config: COMPACTED })),
  )
  await instance.until('its queries are whole', async () => {
    const [{ problems }, { rows }] = [
      await instance.get('/api/status'),
      await instance.get('/api/tables/addon-aggregates'),
    ]
    return problems.length === 0 && rows.length === before[0][0].length
  })
  await instance.stop()

  await remove(app, app.names.table('locale-addons'), app.names.table('addon-aggregates'))
  await remake(app, app.names.table('client-profiles'), 2, COMPACTED)
  await app.sender.send([
    { topic: app.names.table('client-profiles'), partition: 1, key: '{"client_id":"stale"}', value: 'row' },
  ])
  const training = await pingmill(['train', '--brokers', brokers, '--app-id', app.id, '--out', scratch()])
  assert.match(training.stderr, 'fill it again first')
  await app.catchUp({ state: scratch() })
  assert.equal(await snapshot(), before)
})

test('partitions that are added to any of its topics do no harm', async () => {
  const [first, second] = [pingsOn('02'), pingsOn('03')]
  const app = await appWith(first)
  await grow(5, ...(await topicNames(app)).filter((topic) => topic.startsWith(`${app.id}.`)))
  await app.send([...first, ...second])
  await app.catchUp()
  const expected = await expectedFor([linesFile([...first, ...first, ...second])], ['--min-installs', 1])
  await assertTablesAgree(expected, app.out)
  assertCountsAgree(expected, await app.counts())
  assert.ok(JSON.parse(await app.command('status', '--json')).watermark)
})

test('a setting that would lose records is a problem while it stands, and what it took is refused or filled again', async () => {
  const app = await appWith(pingsOn('02'))
  const [table, changelog] = [app.names.table('addon-aggregates'), app.names.foldChangelog]
  const rows = await sortedRows(app, 'addon-aggregates')
  const expire = async (topic) => deleteBefore(app.cluster, await endsOf(app.cluster, numbered(topic, 2)))
  const instance = app.start()
  await instance.ready()
  await configure(table, { 'cleanup.policy': 'compact,delete' })
  const { problems } = await instance.statusWhen('it says so', ({ problemKinds }) =>
    problemKinds.includes('topic-misconfigured'),
  )
  assert.match(
    String(problems),
    `${table} has cleanup.policy=compact,delete, which can lose records; set it to compact`,
  )
  await configure(table, COMPACTED)
  await instance.statusWhen('it is mended', ({ problems }) => problems.length === 0)
  await instance.stop()

  for (const topic of [table, changelog]) {
    await configure(topic, { 'cleanup.policy': 'delete' })
    await eventually('its records are gone', () => expire(topic).then(() => true))
    await configure(topic, COMPACTED)
    if (topic === table) await app.catchUp()
  }
  assert.equal(await sortedRows(app, 'addon-aggregates'), rows)
  assert.match(await app.startAnother().refusal(), 'fold-changelog has lost records')
})

test('a reset refuses to keep its marks in a topic that would lose them', async () => {
  const app = await appWith([...pingsOn('02'), deletionRequest('2017-01-03', 'ann')])
  await ensureTopics(app.cluster, [{ name: app.names.reset, partitions: 1 }])
  const topics = await topicNames(app)
  const { status, stderr } = await pingmill(['reset', '--yes', '--brokers', brokers, '--app-id', app.id])
  assert.is(status, 1)
  assert.match(stderr, /_reset has 1 partitions and needs 2.*set it to compact/)
  assert.equal(await topicNames(app), topics)
  await app.catchUp()
})

test("Redpanda's delete.retention.ms=-1 keeps a store that a short one empties", async () => {
  const app = await appWith(pingsOn('02'))
  const options = { connection: { brokers }, appId: app.id, topic: app.topic, topologies: builtInTopologies() }
  const { call } = Link.prototype
  // Apache Kafka refuses -1, so its answer is changed on the way.
  const keepsStateUnder = async (retentionMs) => {
    Link.prototype.call = async function (api, ...rest) {
      const answer = await call.call(this, api, ...rest)
      for (const entry of api === 'DescribeConfigs' ? answer.resources.flatMap((each) => each.configEntries) : []) {
        if (entry.configName === 'delete.retention.ms') entry.configValue = retentionMs
      }
      return answer
    }
    const application = await setUpApplication(app.cluster, options).finally(() => (Link.prototype.call = call))
    const replica = await Replica.open(join(app.state, 'tasks', 'fold-0'))
    await replica.resume(app.cluster, application, replica.positions)
    return replica.holdsState().finally(() => replica.close())
  }
  assert.equal([await keepsStateUnder('-1'), await keepsStateUnder('1')], [true, false])
})

test('a remade ping topic is refused until it is accepted, and is then read from its start', async () => {
  const [first, second] = [pingsOn('02', '03'), pingsOn('04')]
  const app = await appWith(first)
  const instance = app.start()
  await instance.ready()
  await remake(app, app.topic, 1)
  assert.match(await instance.refusal(), /the ping topic \w+ was deleted.* at least 2 partitions/)
  await grow(2, app.topic)
  // As long as the old one, so that no offset tells them apart.
  const again = first.slice(0, CLIENTS.length)
  await app.send([...second, ...again])
  assert.match(await app.start().refusal(), 'pingmill acknowledge ping-topic-remade')
  assert.equal(JSON.parse(await app.command('status', '--json')).problemKinds, ['ping-topic-remade'])

  assert.match(await app.command('acknowledge', 'ping-topic-remade'), 'Acknowledged')
  await app.catchUp()
  const expected = await expectedFor([linesFile([...first, ...second, ...again])], ['--min-installs', 1])
  await assertTablesAgree(expected, app.out)
  assertCountsAgree(expected, await app.counts())

  await remake(app, app.topic, 2)
  assert.match(await app.start().refusal(), 'pingmill acknowledge ping-topic-remade')
})

test('on brokers without ids, offsets and a sampled ping tell a remade topic', async () => {
  const app = await appWith(pingsOn('02'))
  const { supports } = Link.prototype
  Link.prototype.supports = function (api) {
    return !(api.apiName === 'Metadata' && api.apiVersion === 10) && supports.call(this, api)
  }
  try {
    const topics = [app.topic, app.names.table('churn')]
    const [records, progress] = [new Map(), await readProgress(app.cluster, app.names)]
    const inspect = () => inspectTopics(app.cluster, { names: app.names, pings: app.topic, records, progress }, topics)
    const faults = async () => (await inspect()).map(({ fault }) => fault)
    for (const found of await inspect()) records.set(found.topic, { ...found, generation: '', remakes: 0 })
    assert.equal(
      [...records.values()].map(({ id }) => id),
      [undefined, undefined],
    )
    await app.send(pingsOn('03'))
    assert.equal(await faults(), [undefined, undefined])

    for (const topic of topics) await remake(app, topic, 2)
    const expected = ['was deleted and made anew', 'has lost records']
    assert.equal(await faults(), expected)
    await app.send(pingsOn('04', '05'))
    assert.equal(await faults(), expected)
  } finally {
    Link.prototype.supports = supports
  }
})

test('a lost tail is filled again in a table topic, and refused in a changelog even with an empty folder', async () => {
  const pings = [...pingsOn('02'), ...pingsOn('03')]
  const [mended, refused] = await Promise.all([appWith(pings), appWith(pings)])
  const [rows, files, held] = [
    await sortedRows(mended, 'addon-aggregates'),
    tableDigests(mended.out),
    await contentsOf(refused.state),
  ]
  await kafka.servers[0].stop()
  for (const topic of [mended.names.table('addon-aggregates'), refused.names.foldChangelog]) {
    for (const partition of [0, 1]) {
      const log = join(folder, 'broker-1', 'data', `${topic}-${partition}`, `${'0'.repeat(20)}.log`)
      truncateSync(log, 0)
    }
  }
  await kafka.servers[0].start()
  await eventually('it is back', () => hasTopic(refused.cluster, refused.topic))

  assert.match(await refused.start().refusal(), 'fold-changelog has lost records that the state folder holds')
  assert.match(await refused.startJob({ state: scratch() }).refusal(), 'pingmill acknowledge topic-damaged')
  assert.equal(await contentsOf(refused.state), held)
  await mended.catchUp({ state: scratch() })
  assert.equal([await sortedRows(mended, 'addon-aggregates'), tableDigests(mended.out)], [rows, files])
})

test.run()
