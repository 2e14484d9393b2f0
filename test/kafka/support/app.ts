// An application under test: its topics, its instances, and ways to look at both from outside.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import * as assert from 'uvu/assert'
import { countsOf } from '../../../src/engine/counts.js'
import { ensureTopics, partitionsOf } from '../../../src/kafka-client/admin.js'
import { Cluster } from '../../../src/kafka-client/cluster.js'
import { partitionFor, Sender } from '../../../src/kafka-client/producer.js'
import { readToEnd } from '../../../src/kafka-client/reader.js'
import { readProgress, totalsOf } from '../../../src/runtime/kafka/lag.js'
import { tableDecoder } from '../../../src/runtime/kafka/schema-catalog.js'
import { pingTopicPlan, TopicNames } from '../../../src/runtime/kafka/topics.js'
import { pingmill, startPingmill } from '../../support/cli.js'
import { eventually } from '../../support/eventually.js'
import { manifestOf } from '../../support/outputs.js'
import { scratch } from '../../support/scratch.js'
import { withStockAdmin } from './stock-client.js'

let made = 0
const open = new Set()

/** For `test.after.each`: a failed test must not leave its instances to slow the next. */
export async function closeApps() {
  await Promise.all([...open].map((app) => app.close()))
}

class Instance {
  constructor(args, state, env) {
    Object.assign(this, startPingmill(args, { env }), { state })
  }

  get log() {
    return this.printed.stderr
      .split('\n')
      .filter((line) => line.startsWith('{') && line.endsWith('}'))
      .map((line) => JSON.parse(line))
  }

  /** The tasks that the group last gave it. */
  get tasks() {
    return this.log.findLast((entry) => entry.tasks)?.tasks ?? []
  }

  /** As `eventually`, but a failure shows the log, and comes at once if the instance has ended. */
  async until(what, check) {
    const hasEnded = () => this.child.exitCode !== null || this.child.signalCode !== null
    const result = await eventually(what, async () => (hasEnded() ? 'ended' : check())).catch((error) => {
      throw new Error(`${error.message}\n${this.printed.stderr}`)
    })
    if (result === 'ended') throw new Error(`it ended before ${what}:\n${this.printed.stderr}`)
    return result
  }

  async request(path, options) {
    const url = await this.until('it listens', () => this.log.find((entry) => entry.url)?.url)
    return fetch(url + path, options)
  }

  async get(path) {
    return (await this.request(path)).json()
  }

  statusWhen(what, check) {
    return this.until(what, async () => {
      const status = await this.get('/api/status')
      return check(status) && status
    })
  }

  ready() {
    return this.statusWhen('it is ready', ({ ready }) => ready)
  }

  kill() {
    this.child.kill('SIGKILL')
    return this.ended
  }

  async finished(expected = 0) {
    const { status, stderr } = await this.ended
    assert.is(status, expected, stderr)
    return this
  }

  /** The last line of an instance that ends by itself with an error. */
  async refusal() {
    await eventually('it has ended', () => this.child.exitCode !== null, 60_000).catch(() => this.kill())
    return (await this.finished(1)).printed.stderr.trimEnd().split('\n').at(-1)
  }

  stop() {
    this.child.kill('SIGTERM')
    return this.finished()
  }
}

export class App {
  id = `app${++made}`
  topic = `pings${made}`
  names = new TopicNames(this.id)
  out = join(scratch(), 'out')
  state = join(scratch(), 'state')
  sent = 0
  #instances = []

  /** `flags` go to every instance. */
  static async create(brokers, { inputs = 2, flags = [], env = {} } = {}) {
    const app = Object.assign(new App(), { brokers, inputs, flags, env })
    app.cluster = new Cluster({ brokers }, { patienceMs: 180_000 })
    app.sender = new Sender(app.cluster)
    open.add(app)
    await ensureTopics(app.cluster, [pingTopicPlan(app.topic, inputs)])
    return app
  }

  start({ state = this.state, flags = [], env = {} } = {}) {
    const kafka = ['--brokers', this.brokers, '--topic', this.topic, '--app-id', this.id, '--partitions', 2]
    const places = ['--state', state, '--out', this.out, '--port', 0]
    const args = ['serve', ...kafka, ...places, ...this.flags, ...flags]
    const instance = new Instance(args, state, { ...this.env, ...env })
    this.#instances.push(instance)
    return instance
  }

  /** An instance with a state folder of its own. */
  startAnother(options = {}) {
    return this.start({ ...options, state: join(scratch(), 'state') })
  }

  startJob({ flags = [], ...options } = {}) {
    return this.start({ ...options, flags: [...flags, '--until-caught-up'] })
  }

  catchUp(options = {}) {
    return this.startJob(options).finished()
  }

  /** Runs a command on this application that must succeed, and gives what it prints. */
  async command(...words) {
    const { status, stdout, stderr } = await pingmill([...words, '--brokers', this.brokers, '--app-id', this.id])
    assert.is(status, 0, stderr)
    return stdout
  }

  /** Objects, text or bytes. Unless a partition is given they go by client, so that each client's keep their order. */
  async send(pings, partition) {
    const records = pings.map((ping) => {
      const value = typeof ping === 'string' || Buffer.isBuffer(ping) ? ping : JSON.stringify(ping)
      const client = /"clientId":\s*"[\s{]*([^"\s}]*)/.exec(value)?.[1].toLowerCase() ?? ''
      return { topic: this.topic, partition: partition ?? partitionFor(client, this.inputs), key: null, value }
    })
    this.sent += records.length
    await this.sender.send(records)
  }

  async counts() {
    const partitions = await partitionsOf(this.cluster, this.topic)
    return countsOf(totalsOf(await readProgress(this.cluster, this.names), partitions.length).tally)
  }

  /** Every committed record of a topic. */
  async records(topic) {
    const all = []
    const partitions = await partitionsOf(this.cluster, topic)
    for await (const { records } of readToEnd(this.cluster, partitions)) for (const record of records) all.push(record)
    return all
  }

  /** The keys and values that a table's topic holds now. */
  async rows(table) {
    const records = await this.records(this.names.table(table))
    const decoder = tableDecoder(this.cluster, this.names, table)
    await decoder.prepare(records.flatMap(({ key, value }) => [{ value }, { value: key }]))
    const textOf = (key) => (key[0] === 0 ? JSON.stringify(decoder.decode(key)) : String(key))
    const latest = new Map(records.map(({ key, value }) => [textOf(key), value]))
    return [...latest].flatMap(([key, value]) => (value ? [{ ...JSON.parse(key), ...decoder.decode(value) }] : []))
  }

  /** The manifest's entries whose path holds `part`. */
  files(part = '') {
    if (!existsSync(join(this.out, 'manifest.json'))) return []
    return manifestOf(this.out).files.filter(({ path }) => path.includes(part))
  }

  /** Has the broker compact the topics until `isDone`. Only a new record closes a segment, so it keeps adding some. */
  async compact(topics, isDone) {
    const eager = {
      'cleanup.policy': 'compact',
      'max.message.bytes': 8 << 20,
      'segment.ms': 100,
      'min.cleanable.dirty.ratio': 0,
    }
    const configure = (config) => {
      const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }))
      const resources = topics.map((name) => ({ type: 2, name, configEntries }))
      return withStockAdmin(this.brokers, (admin) => admin.alterConfigs({ resources }))
    }
    await configure({ ...eager, 'delete.retention.ms': 1 })
    const partitions = (await Promise.all(topics.map((topic) => partitionsOf(this.cluster, topic)))).flat()
    await eventually('the topics are compacted', async () => {
      await this.sender.send(partitions.map((partition) => ({ ...partition, key: 'filler', value: null })))
      await sleep(500)
      return isDone()
    })
    await configure(eager)
  }

  stopInstances() {
    return Promise.all(this.#instances.map((instance) => instance.kill()))
  }

  async close() {
    open.delete(this)
    await this.stopInstances()
    this.cluster.close()
  }
}
