// Rounds of random faults, each on an application of its own. PINGMILL_SEED picks them, and PINGMILL_SOAK_FAULTS says how many in all.
import { rmSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Random } from '../../src/apps/generate/random.js'
import { kafkaAvailable, startBrokers } from '../support/kafka.js'
import { assertCountsAgree, assertTablesAgree, referenceAvailable } from '../support/reference.js'
import { scratch } from '../support/scratch.js'
import { closeApps } from './support/app.js'
import { Fleet } from './support/fleet.js'
import { HARMLESS, LOSING_INPUT, LOSING_STATE, type Mishap } from './support/mishaps.js'
import { workload } from './support/workload.js'

if (!kafkaAvailable('the soak') || !referenceAvailable('the soak')) process.exit()

const SEED = Number(process.env.PINGMILL_SEED ?? 1)
const FAULTS = Number(process.env.PINGMILL_SOAK_FAULTS ?? 200)
if (!Number.isInteger(FAULTS) || FAULTS < 1) throw new Error('PINGMILL_SOAK_FAULTS must be a positive integer')

const ROUNDS = [
  ['mishaps that lose nothing end exact, with no problem', []],
  ['lost input is named and counted, and the tables are exact for the rest', LOSING_INPUT],
  ['other mishaps that lose nothing end exact too', []],
  ['lost state is refused by name, and its cure ends exact', LOSING_STATE],
] as const

const [kafka, work] = await Promise.all([startBrokers(), workload({ clients: 800, dirty: true, seed: SEED })])
test.after.each(closeApps)
test.after(() => kafka.stop())

function shuffled<Item>(items: readonly Item[], random: Random): Item[] {
  const left = [...items]
  return items.map(() => left.splice(random.below(left.length), 1)[0])
}

/** Mishaps are dealt from a deck, so that every one comes up. A short soak goes on in the same deck from round to round. */
const deck: Mishap[] = []

function planOf(count: number, losing: readonly Mishap[], random: Random): Mishap[] {
  const cardsOf = (mishaps: readonly Mishap[]) => mishaps.flatMap((mishap) => Array(mishap.weight).fill(mishap))
  const plan = count >= 25 ? cardsOf(losing) : [...losing]
  while (plan.length < count) {
    if (deck.length === 0) deck.push(...shuffled(cardsOf(HARMLESS), random))
    plan.push(deck.pop())
  }
  return shuffled(plan, random)
}

async function assertExact({ app, delivered, wasReset }: Fleet): Promise<void> {
  const expected = await work.expectedOf(delivered)
  await app.catchUp()
  await assertTablesAgree(expected, app.out)
  const counts = await app.counts()
  // A reset keeps the deletion marks, so what a client sent before its request is ignored when it is read again.
  if (wasReset) assert.equal([counts.read, counts.rejected], [expected.counts.read, expected.counts.rejected])
  else assertCountsAgree(expected, counts)
  assert.is((await app.records(app.names.deadLetters)).length, expected.counts.rejected)
  // Files that are written from the topics alone show that those are right too.
  rmSync(app.out, { recursive: true })
  await app.catchUp({ state: scratch() })
  await assertTablesAgree(expected, app.out)
}

for (const [round, [title, losing]] of ROUNDS.entries()) {
  const random = new Random(SEED, round)
  const plan = planOf(Math.ceil(FAULTS / ROUNDS.length), losing, random)

  test(title, async () => {
    const fleet = await Fleet.start(kafka, work, random, plan.length)
    for (const [index, { name, happen }] of plan.entries()) {
      console.log(`seed ${SEED}, round ${round + 1}, fault ${index + 1} of ${plan.length}: ${name}`)
      await fleet.suffer(happen)
    }
    await fleet.finish()
    await assertExact(fleet)
  })
}

test.run()
