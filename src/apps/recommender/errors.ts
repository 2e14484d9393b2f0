import { PingmillError } from '../../util/errors.js'

/** Expected of a young service: it should wait for more pings, not fail. */
export class TooLittleDataError extends PingmillError {
  override name = 'TooLittleDataError'

  constructor(reason: string) {
    super(`too little data to train the recommender: ${reason}`)
  }
}

export class MissingModelError extends PingmillError {
  override name = 'MissingModelError'

  constructor(folder: string) {
    super(`there is no model in ${folder}; "pingmill train --state STATE --out DIR" writes one to DIR/recommender`)
  }
}

export class UnknownAddonError extends PingmillError {
  override name = 'UnknownAddonError'
  /** Names that the model knows, the likeliest first. */
  readonly nearest: readonly string[]

  constructor(text: string, nearest: readonly string[]) {
    const quoted = nearest.map((name) => JSON.stringify(name)).join(', ')
    super(
      `the model has no add-on called ${JSON.stringify(text)}; the nearest ${nearest.length > 1 ? 'are' : 'is'} ${quoted}`,
    )
    this.nearest = nearest
  }
}
