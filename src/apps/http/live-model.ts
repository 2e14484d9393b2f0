import { setTimeout as sleep } from 'node:timers/promises'
import type { ServiceEvents } from '../../engine/service.js'
import type { Destination } from '../../sinks/destination.js'
import { causeOf } from '../../util/errors.js'
import {
  MODEL_FILE,
  MODEL_FOLDER,
  openRecommender,
  type Profile,
  type Recommender,
  TooLittleDataError,
  type TrainOptions,
  train,
} from '../recommender/index.js'
import { Refusal } from './refusal.js'

const MODEL_PATH = `${MODEL_FOLDER}/${MODEL_FILE}`
const MS_BETWEEN_LOOKS = 5000
const MS_BETWEEN_STAND_INS = 60_000
const MS_WAITED_FOR_A_STAND_IN = 5000

export interface LiveModelOptions {
  readonly destinations: readonly Destination[]
  readonly training: Pick<TrainOptions, 'allowed' | 'exclude' | 'minClients' | 'method'>
  /** Undefined if this service is not to train. */
  readonly profiles: (() => AsyncIterable<Profile>) | undefined
  readonly log: ServiceEvents['log']
}

/** The model in the output, whoever wrote it. A failure to read or to train leaves the last good one in use. */
export class LiveModel {
  readonly #options: LiveModelOptions
  readonly #stopping = new AbortController()
  #recommender: Recommender | undefined
  #whyNone = 'it is still being trained'
  #version: string | undefined
  #look = { at: Number.NEGATIVE_INFINITY, done: Promise.resolve() }
  #standInAt = Number.NEGATIVE_INFINITY
  #latestClose = Number.NEGATIVE_INFINITY
  #training: Promise<void> = Promise.resolve()
  #waiting = 0

  constructor(options: LiveModelOptions) {
    this.#options = options
    if (!options.profiles) this.#whyNone = '"pingmill train" writes one'
  }

  /** Until a week has closed there is no file, so the first question trains a stand-in that stays in memory. */
  async current(): Promise<Recommender> {
    const now = performance.now()
    if (now - this.#look.at > MS_BETWEEN_LOOKS) this.#look = { at: now, done: this.#load() }
    await this.#look.done
    if (this.#version === undefined && this.#waiting === 0 && now - this.#standInAt > MS_BETWEEN_STAND_INS) {
      this.#standInAt = now
      this.#queue([])
    }
    if (!this.#recommender) await Promise.race([this.#training, sleep(MS_WAITED_FOR_A_STAND_IN, null, { ref: false })])
    if (this.#recommender) return this.#recommender
    throw new Refusal(503, `there is no model yet: ${this.#whyNone}`)
  }

  /** Retrains, unless that week was only corrected. Weeks that close in a rush share a training. */
  weekClosed(closedAt: number): void {
    if (closedAt <= this.#latestClose) return
    this.#latestClose = closedAt
    this.#queue(this.#options.destinations)
  }

  stop(): Promise<void> {
    this.#stopping.abort()
    return this.#training
  }

  async #load(): Promise<void> {
    const { destinations, training, log } = this.#options
    try {
      const version = (await destinations[0].stat(MODEL_PATH))?.version
      const bytes = version !== this.#version && (await destinations[0].readBytes(MODEL_PATH))
      if (!bytes) return
      this.#version = version
      this.#recommender = openRecommender(bytes, MODEL_PATH, training)
    } catch (error) {
      this.#whyNone = causeOf(error)
      log('warn', this.#whyNone)
    }
  }

  #queue(destinations: readonly Destination[]): void {
    const { profiles } = this.#options
    if (!profiles) return
    this.#waiting++
    this.#training = this.#training.then(async () => {
      if (this.#waiting === 1 && !this.#stopping.signal.aborted) await this.#train(profiles(), destinations)
      this.#waiting--
    })
  }

  async #train(profiles: AsyncIterable<Profile>, destinations: readonly Destination[]): Promise<void> {
    const { training, log } = this.#options
    const { signal } = this.#stopping
    // One thread leaves the other cores to the pings. A stand-in is wanted now, so it scores one split.
    const options = { ...training, signal, threads: 1, folds: destinations.length > 0 ? undefined : 1 }
    try {
      const { report, files } = await train(profiles, options)
      const model = files.find(({ path }) => path === MODEL_PATH)
      if (model) this.#recommender = openRecommender(model.bytes, MODEL_PATH)
      for (const destination of destinations) for (const { path, bytes } of files) await destination.put(path, bytes)
      log('info', 'trained the recommender', { method: report.method, clients: report.clients })
    } catch (error) {
      if (signal.aborted) return
      this.#whyNone = causeOf(error)
      log(error instanceof TooLittleDataError ? 'info' : 'error', this.#whyNone)
    }
  }
}
