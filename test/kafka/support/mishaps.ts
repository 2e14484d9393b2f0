// What can befall a fleet in the soak.
import { cpSync, existsSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import * as assert from 'uvu/assert'
import { deleteTopics, ensureTopics, numbered, partitionsOf, topicIds } from '../../../src/kafka-client/admin.js'
import { deleteBefore, endsOf } from '../../../src/kafka-client/offsets.js'
import { TransactionalProducer } from '../../../src/kafka-client/transactions.js'
import { eventually } from '../../support/eventually.js'
import { mainPing } from '../../support/main-pings.js'
import { scratch } from '../../support/scratch.js'
import { leaveOpen } from './client.js'
import { type Fleet, type Mend, RETENTION_DAYS } from './fleet.js'
import { shiftedClock } from './shifted-clock.js'
import { withStockAdmin } from './stock-client.js'

export interface Mishap {
  readonly name: string
  /** How often it comes, against the others. */
  readonly weight: number
  happen(fleet: Fleet): Promise<Mend | undefined>
}

const mishap = (name: string, weight: number, happen: (fleet: Fleet) => Promise<unknown>): Mishap => ({
  name,
  weight,
  happen: (fleet) => happen(fleet).then(() => undefined),
})

const lasting = (name: string, weight: number, happen: (fleet: Fleet) => Promise<Mend>): Mishap => ({
  name,
  weight,
  happen,
})

const BOTH = [0, 1]
const TABLES = ['churn', 'locale-addons', 'addon-okrs', 'client-weeks', 'client-profiles', 'addon-aggregates']
const COMPACTED = { 'cleanup.policy': 'compact' }
const STRAY_TIME = Date.parse('2017-03-01') + 2 * RETENTION_DAYS * 86_400_000
let upstreams = 0

async function whileDown(fleet: Fleet, change: (state: string, index: number) => void): Promise<void> {
  const index = fleet.random.oneOf(BOTH)
  await fleet.kill(index)
  change(fleet.pair[index].state, index)
  fleet.start(index)
}

async function startedWith(fleet: Fleet, options: object): Promise<Mend> {
  const index = fleet.random.oneOf(BOTH)
  await fleet.restart(index, options)
  await fleet.pair[index].ready()
  return () => fleet.restart(index)
}

/** An instance that is starting may make the topic again first. */
async function remake({ app: { cluster } }: Fleet, name: string, partitions: number, config = {}): Promise<void> {
  const idNow = async () => (await topicIds(cluster, [name])).get(name)
  const before = await idNow()
  await deleteTopics(cluster, [name])
  await eventually(`${name} is gone`, async () => (await idNow()) !== before)
  await ensureTopics(cluster, [{ name, partitions, config }])
}

/** A removal would race with the sink's writes. */
function moveAway(path: string): void {
  if (existsSync(path)) renameSync(path, join(scratch(), 'gone'))
}

async function assertRefused(instance: Fleet['pair'][number], pattern: RegExp): Promise<void> {
  await eventually(`an instance exits and says ${pattern}`, () => instance.child.exitCode !== null)
  assert.match((await instance.finished(1)).printed.stderr.trimEnd().split('\n').at(-1), pattern)
}

export const HARMLESS: readonly Mishap[] = [
  mishap('an instance is killed', 11, (fleet) => fleet.restart(fleet.random.oneOf(BOTH))),

  mishap('both instances are killed', 4, (fleet) => Promise.all(BOTH.map((index) => fleet.restart(index)))),

  mishap('an instance is stopped and started', 2, async (fleet) => {
    const index = fleet.random.oneOf(BOTH)
    await fleet.pair[index].ready()
    await fleet.pair[index].stop()
    fleet.start(index)
  }),

  mishap('an instance freezes and wakes', 2, async ({ pair, random }) => {
    const { child } = random.oneOf(pair)
    child.kill('SIGSTOP')
    await sleep(random.oneOf([1000, 6000]))
    child.kill('SIGCONT')
  }),

  mishap('the broker restarts', 2, async ({ kafka: { servers }, random }) => {
    await servers[0].stop(random.oneOf(['SIGKILL', 'SIGTERM']))
    await servers[0].start()
  }),

  mishap('a state folder is deleted', 3, (fleet) => whileDown(fleet, moveAway)),

  mishap('a state folder is backed up, and its last backup is put back', 5, (fleet) =>
    whileDown(fleet, (state, index) => {
      if (!existsSync(state)) return
      const older = fleet.backups[index]
      fleet.backups[index] = scratch()
      cpSync(state, fleet.backups[index], { recursive: true })
      if (!older) return
      rmSync(state, { recursive: true })
      renameSync(older, state)
    }),
  ),

  mishap('--out is deleted', 3, async ({ app }) => moveAway(app.out)),

  lasting('an output cannot be written', 3, async ({ app, random }) => {
    const path = join(app.out, random.oneOf(['addon_aggregates', 'churn', 'locale']))
    await eventually('a file stands where its folder must go', () => {
      moveAway(path)
      mkdirSync(app.out, { recursive: true })
      writeFileSync(path, '')
      return true
    })
    return async () => statSync(path, { throwIfNoEntry: false })?.isFile() && rmSync(path)
  }),

  mishap("a table's topic is deleted and made anew", 3, (fleet) =>
    remake(fleet, fleet.app.names.table(fleet.random.oneOf(TABLES)), fleet.random.oneOf([2, 3]), COMPACTED),
  ),

  mishap("one of the application's topics gets another partition", 3, async ({ app, random }) => {
    const topic = random.oneOf([...app.names.own, ...TABLES.map((table) => app.names.table(table))])
    const count = (await partitionsOf(app.cluster, topic)).length + 1
    await withStockAdmin(app.brokers, (admin) => admin.createPartitions({ topicPartitions: [{ topic, count }] }))
  }),

  lasting('an upstream transaction hangs, and is aborted', 2, async ({ app, random }) => {
    const id = `upstream-${++upstreams}`
    const value = JSON.stringify(mainPing('2017-01-10', { client: 'aborted' }))
    const open = await leaveOpen(app.brokers, id, [app.topic], { partition: random.below(app.inputs), value })
    await open.abandon()
    return () => TransactionalProducer.fence(app.cluster, id)
  }),

  lasting('an instance has other settings', 3, (fleet) => {
    const choices = [
      ['--min-installs', 1],
      ['--locale-channels', 'beta'],
      ['--out', scratch()],
      ['--retention', 3],
    ]
    return startedWith(fleet, { flags: fleet.random.oneOf(choices) })
  }),

  lasting("an instance's clock is years ahead", 1, (fleet) => startedWith(fleet, shiftedClock(2 * RETENTION_DAYS))),

  mishap('eight stray pings come, and then none for a while', 3, async (fleet) => {
    const partition = fleet.random.below(fleet.app.inputs)
    const pings = Array.from({ length: 8 }, () => mainPing(STRAY_TIME, { client: `stray-${partition}` }))
    await fleet.deliver(
      pings.map((ping) => Buffer.from(JSON.stringify(ping))),
      partition,
    )
    await sleep(3000)
  }),
]

export const LOSING_INPUT: readonly Mishap[] = [
  mishap('retention takes offsets that were not read', 3, async (fleet) => {
    const { app, lost } = fleet
    // With nothing else unread, it is known exactly which pings are lost.
    await fleet.settle()
    await Promise.all(BOTH.map((index) => fleet.kill(index)))
    const lines = fleet.nextLines()
    const before = await endsOf(app.cluster, numbered(app.topic, app.inputs))
    await app.send(lines)
    const ends = await endsOf(app.cluster, before)
    await deleteBefore(app.cluster, ends)
    lost['input-expired'] = (lost['input-expired'] ?? 0) + lines.length
    for (const index of BOTH) fleet.start(index)
  }),

  mishap('the ping topic is made anew, refused and accepted', 1, async (fleet) => {
    const { app, pair } = fleet
    await fleet.settle()
    await remake(fleet, app.topic, app.inputs)
    await Promise.all(pair.map((instance) => assertRefused(instance, /the ping topic \w+ was deleted/)))
    await assertRefused(app.start(), /pingmill acknowledge ping-topic-remade/)
    assert.match(await app.command('acknowledge', 'ping-topic-remade'), 'Acknowledged')
    for (const index of BOTH) fleet.start(index)
  }),
]

export const LOSING_STATE: readonly Mishap[] = [
  mishap('a changelog is made anew and refused, and the application is reset', 2, async (fleet) => {
    const { app, pair, random } = fleet
    await fleet.settle()
    const topic = random.oneOf([app.names.foldChangelog, app.names.rollUpChangelog])
    await remake(fleet, topic, 2, COMPACTED)
    await Promise.all(pair.map((instance) => assertRefused(instance, new RegExp(topic))))
    await eventually('it is reset', () => app.command('reset', '--yes'))
    fleet.wasReset = true
    for (const index of BOTH) fleet.start(index)
    await Promise.all(pair.map((instance) => instance.ready()))
  }),
]
