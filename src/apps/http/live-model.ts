import { setTimeout as sleep } from 'node:timers/promises'
import pLimit from 'p-limit'
import type { ServiceEvents } from '../../runtime/common/service.js'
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
import { HttpError } from './requests.js'

const MODEL_PATH = `${MODEL_FOLDER}/${MODEL_FILE}`
const MS_BETWEEN_LOADS = 5000
const MS_BETWEEN_PROVISIONALS = 60_000
const MS_WAITED_FOR_A_MODEL = 5000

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
  #lastLoad = { at: Number.NEGATIVE_INFINITY, done: Promise.resolve() }
  #provisionalAt = Number.NEGATIVE_INFINITY
  #latestClose = Number.NEGATIVE_INFINITY
  readonly #inTurn = pLimit(1)
  /** The training that was queued last. */
  #training: Promise<void> | undefined

  constructor(options: LiveModelOptions) {
    this.#options = options
    if (!options.profiles) this.#whyNone = '"pingmill train" writes one'
  }

  /** Until a week has closed there is no file, so the first question trains a provisional model that stays in memory. */
  async current(): Promise<Recommender> {
    const now = performance.now()
    if (now - this.#lastLoad.at > MS_BETWEEN_LOADS) this.#lastLoad = { at: now, done: this.#load() }
    await this.#lastLoad.done
    const isIdle = this.#inTurn.activeCount + this.#inTurn.pendingCount === 0
    if (this.#version === undefined && isIdle && now - this.#provisionalAt > MS_BETWEEN_PROVISIONALS) {
      this.#provisionalAt = now
      this.#queue([])
    }
    if (!this.#recommender) await Promise.race([this.#training, sleep(MS_WAITED_FOR_A_MODEL, null, { ref: false })])
    if (this.#recommender) return this.#recommender
    throw new HttpError(503, `there is no model yet: ${this.#whyNone}`)
  }

  /** Retrains, unless that week was only corrected. Weeks that close in a rush share a training. */
  weekClosed(closedAt: number): void {
    if (closedAt <= this.#latestClose) return
    this.#latestClose = closedAt
    this.#queue(this.#options.destinations)
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    await this.#training
  }

  async #load(): Promise<void> {
    const { destinations, training, log } = this.#options
    try {
      const version = (await destinations.at(0)?.stat(MODEL_PATH))?.version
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
    this.#training = this.#inTurn(async () => {
      if (this.#inTurn.pendingCount === 0 && !this.#stopping.signal.aborted) await this.#train(profiles(), destinations)
    })
  }

  async #train(profiles: AsyncIterable<Profile>, destinations: readonly Destination[]): Promise<void> {
    const { training, log } = this.#options
    const { signal } = this.#stopping
    // One thread leaves the other cores to the pings. A provisional model is wanted now, so it scores one split.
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
