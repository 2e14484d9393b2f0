import type { Method } from './scoring.js'

export interface Score {
  readonly method: Method
  readonly lambda: number | null
  readonly rmse: number | null
  /** Recall and NDCG are both of the top 10. */
  readonly recall: number
  readonly ndcg: number
}

export interface Evaluation {
  readonly folds: number
  /** The clients of the sample that was split. */
  readonly clients: number
  readonly scores: readonly Score[]
}

/** How a model was made. Stored, in the model and as report.json. */
export interface Report {
  /** The method that is served. */
  readonly method: Method
  readonly lambda: number
  readonly easeLambda: number
  readonly factors: number
  readonly iterations: number
  readonly seed: number
  readonly minClients: number
  /** Every profile that was read. */
  readonly clients: number
  /** The clients with an add-on, or on a very large population a sample of them. */
  readonly fittedClients: number
  /** Each add-on is counted once. The rare ones are not in the model. */
  readonly addons: Readonly<Record<'recommendable' | 'sideLoaded' | 'excluded' | 'notAllowed' | 'rare', number>>
  readonly evaluation: Evaluation | null
  readonly notes: readonly string[]
}
