// Two instances that are fed a workload between faults, and a record of what should therefore count.
import { setTimeout as sleep } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'
import * as assert from 'uvu/assert'
import type { Random } from '../../../src/apps/generate/random.js'
import type { startBrokers } from '../../support/kafka.js'
import type { App } from './app.js'
import { startPair } from './faults.js'
import type { workload } from './workload.js'

type Kafka = Awaited<ReturnType<typeof startBrokers>>
type Workload = Awaited<ReturnType<typeof workload>>

/** Ends a fault that lasts. */
export type Mend = () => Promise<unknown>

/** Longer than the workload, so that a ping is late only if something has moved the watermark that should not have. */
export const RETENTION_DAYS = 365
const FLAGS = ['--retention', RETENTION_DAYS, '--session-timeout', 4, '--idle-after', 2, '--no-train']
const SENDS_PER_FAULT = 4

export class Fleet {
  readonly kafka: Kafka
  readonly app: App
  readonly random: Random
  readonly pair: ReturnType<App['start']>[]
  /** The lines that pingmill has had the chance to read, in order. */
  readonly delivered: Buffer[] = []
  /** The records that mishaps have put out of its reach, by the kind of problem that must say so. */
  readonly lost: Record<string, number> = {}
  /** For each instance, an earlier copy of its state folder. */
  readonly backups: string[] = []
  wasReset = false
  readonly #unsent: Buffer[]
  readonly #linesPerSend: number
  #lasting: Mend[] = []

  private constructor(parts: Pick<Fleet, 'kafka' | 'app' | 'random' | 'pair'>, lines: Buffer[], faults: number) {
    this.kafka = parts.kafka
    this.app = parts.app
    this.random = parts.random
    this.pair = parts.pair
    this.#unsent = [...lines]
    this.#linesPerSend = Math.floor(lines.length / (SENDS_PER_FAULT * (faults + 2)))
  }

  static async start(kafka: Kafka, work: Workload, random: Random, faults: number): Promise<Fleet> {
    const app = await work.newApp(kafka.brokers, { flags: FLAGS })
    return new Fleet({ kafka, app, random, pair: await startPair(app) }, work.lines, faults)
  }

  /** Takes the workload's next lines, for the caller to send. */
  nextLines(): Buffer[] {
    return this.#unsent.splice(0, this.#linesPerSend)
  }

  async deliver(lines: Buffer[], partition?: number): Promise<void> {
    this.delivered.push(...lines)
    await this.app.send(lines, partition)
  }

  /** The fault comes while commits are under way, and often before the last has been mended or got over. */
  async suffer(happen: (fleet: Fleet) => Promise<Mend | undefined>): Promise<void> {
    for (let send = 0; send < SENDS_PER_FAULT; send++) {
      await this.deliver(this.nextLines())
      await sleep(this.random.below(250))
    }
    const earlier = this.#lasting.length
    const mend = await happen(this)
    if (earlier > 0 && this.random.chance(0.5)) await this.#lasting.shift()?.()
    if (mend) this.#lasting.push(mend)
    if (!mend && this.random.chance(0.15)) await this.settle()
    else if (this.random.chance(0.7)) await Promise.all(this.pair.map((instance) => instance.ready()))
  }

  /** Fails if the instance has ended by itself. */
  async kill(index: number): Promise<void> {
    const { signal, stderr } = await this.pair[index].kill()
    assert.is(signal, 'SIGKILL', stderr)
  }

  start(index: number, options = {}): void {
    this.pair[index] = this.app.start({ ...options, state: this.pair[index].state })
  }

  async restart(index: number, options = {}): Promise<void> {
    await this.kill(index)
    this.start(index, options)
  }

  /** Mends every fault that lasts, and waits until all that was delivered has been counted. */
  async settle(): Promise<void> {
    for (const mend of this.#lasting.splice(0)) await mend()
    for (const instance of this.pair)
      await instance.statusWhen('all is read', ({ ready, read }) => ready && read >= this.delivered.length)
  }

  /** Delivers the rest, and stops the instances once each names exactly what was lost. */
  async finish(): Promise<void> {
    await this.deliver(this.#unsent.splice(0))
    await this.settle()
    const isTold = ({ problemKinds, lostBy }): boolean =>
      isDeepStrictEqual(problemKinds, Object.keys(this.lost)) &&
      problemKinds.every((kind) => lostBy[kind] === this.lost[kind])
    for (const instance of this.pair) await instance.statusWhen(`its problems are ${JSON.stringify(this.lost)}`, isTold)
    await Promise.all(this.pair.map((instance) => instance.stop()))
  }
}
