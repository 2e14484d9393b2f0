// Each scenario feeds an application through some fault. All must end with the reference's tables and counts.
import { setTimeout as sleep } from 'node:timers/promises'
import * as assert from 'uvu/assert'
import { Random } from '../../../src/apps/generate/random.js'
import { eventually } from '../../support/eventually.js'

const SEED = Number(process.env.PINGMILL_SEED ?? 1)
const TASKS = 7

export const hasReadAll = (app, instance) => instance.statusWhen('all is read', ({ read }) => read === app.sent)

export async function startPair(app, options = {}) {
  const pair = [app.start(options), app.startAnother(options)]
  await sharing(pair)
  return pair
}

/** Resolves once each of the instances has a part of the tasks, and none has another's. */
export function sharing(instances) {
  return instances[0].until('the tasks are shared', () => {
    const tasks = instances.flatMap((instance) => instance.tasks)
    return instances.every((one) => one.tasks.length > 0) && tasks.length === TASKS && new Set(tasks).size === TASKS
  })
}

/** Sends from where the feed stands up to `share`, in small steps, so that there are many commits to interrupt. */
export async function trickle(work, app, share, ms) {
  const from = app.sent / work.lines.length
  const steps = Math.ceil(ms / 50)
  for (let step = 1; step <= steps; step++) {
    await work.feed(app, from + ((share - from) * step) / steps)
    await sleep(50)
  }
}

export async function finish(work, app, instances) {
  await work.feed(app)
  await hasReadAll(app, instances[0])
  await Promise.all(instances.map((instance) => instance.stop()))
  await app.catchUp()
  await work.assertExact(app)
}

export async function killedAtRandom(work, app, rounds) {
  const random = new Random(SEED, rounds)
  const pair = await startPair(app)
  for (let round = 1; round <= rounds; round++) {
    const victims = random.oneOf([[0], [1], [0], [1], [0, 1]])
    const feeding = trickle(work, app, round / (rounds + 1), 2000)
    await sleep(random.oneOf([300, 500, 700, 900, 1100, 1300, 1500, 1700]))
    for (const victim of victims) assert.is((await pair[victim].kill()).signal, 'SIGKILL', pair[victim].printed.stderr)
    for (const victim of victims) pair[victim] = app.start({ state: pair[victim].state })
    await feeding
    // Otherwise the next kill comes while it is still taking over.
    if (round === rounds || random.chance(0.7)) await Promise.all(pair.map((instance) => instance.ready()))
  }
  await finish(work, app, pair)
}

/** Keys that start with c are a fold task's, with g a roll-up task's, and with r the mirror's. */
export async function killedBetweenCommitAndWrite(work, app, prefixes) {
  const NODE_OPTIONS = `--require ${new URL('die-before-write.cjs', import.meta.url).pathname}`
  for (const [round, prefix] of prefixes.entries()) {
    await work.feed(app, (round + 1) / (prefixes.length + 1))
    const { signal, stderr } = await app.start({ env: { NODE_OPTIONS, DIE_BEFORE_WRITE: `${prefix},2` } }).ended
    assert.is(signal, 'SIGKILL', stderr)
  }
  await work.feed(app)
  await app.catchUp()
  await work.assertExact(app)
}

export async function frozenAndWoken(work, app, rounds) {
  const pair = await startPair(app, { flags: ['--session-timeout', 3] })
  for (let round = 0; round < rounds; round++) {
    const [zombie, other] = round % 2 ? pair.toReversed() : pair
    const share = (part) => (round + part) / (rounds + 0.5)
    await trickle(work, app, share(0.3), 1000)
    zombie.child.kill('SIGSTOP')
    await work.feed(app, share(0.6))
    await other.until('it has every task', () => other.tasks.length === TASKS)
    await hasReadAll(app, other)
    const feeding = trickle(work, app, share(1), 1500)
    zombie.child.kill('SIGCONT')
    await feeding
    await sharing(pair)
  }
  await finish(work, app, pair)
}

export async function addedAndRemoved(work, app) {
  const first = app.start()
  await trickle(work, app, 0.2, 500)
  await first.ready()
  const second = app.startAnother()
  await Promise.all([trickle(work, app, 0.5, 2000), sharing([first, second])])
  await Promise.all([trickle(work, app, 0.8, 1500), first.stop()])
  await second.until('it has every task', () => second.tasks.length === TASKS)
  await finish(work, app, [second])
}

export async function brokerAway(work, app, [server]) {
  const instance = app.start()
  await trickle(work, app, 0.5, 1000)
  await instance.ready()
  // With no commit under way, since Kafka can lose one whose partitions have no replica up: see docs/kafka.md.
  await hasReadAll(app, instance)
  await sleep(1000)
  await server.stop('SIGTERM')
  await instance.until('it says so', () =>
    /cannot reach Kafka at 127.*refused.*--brokers/.test(instance.printed.stderr),
  )
  const upload = await instance.request('/submit/telemetry/a/main/Firefox/50/release/1', { method: 'POST', body: '{}' })
  assert.equal([upload.status, (await instance.request('/__heartbeat__')).status], [503, 503])
  assert.is((await instance.request('/api/tables/churn')).status, 200)
  const startedMeanwhile = app.startAnother()
  await eventually('a new instance says so too', () => /cannot reach Kafka/.test(startedMeanwhile.printed.stderr))
  await server.start()
  await sharing([instance, startedMeanwhile])
  await finish(work, app, [instance, startedMeanwhile])
}
