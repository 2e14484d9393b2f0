// The command line loads this file to show the defaults, so it imports only types.
import type { AlsSettings } from './als/workspace.js'
import type { Method } from './scoring.js'

export interface TrainOptions {
  /** The ids that may be recommended; without it, all. */
  readonly allowed?: ReadonlySet<string>
  /** Ids or names never to recommend. */
  readonly exclude?: readonly string[]
  readonly minClients?: number
  readonly factors?: number
  readonly iterations?: number
  /** How many of the ten splits to score. */
  readonly folds?: number
  /** Replaces the search for lambda. With `method` too, nothing is scored. */
  readonly lambda?: number
  /** The method to serve, whether or not it scores best. */
  readonly method?: Method
  readonly seed?: number
  readonly threads?: number
  readonly signal?: AbortSignal
  /** Called as each fit ends, the last being the fit on all clients. */
  onProgress?(done: number, total: number): void
}

export const DEFAULTS = { factors: 100, iterations: 10, folds: 10, minClients: 5, seed: 1 }
export const DEFAULT_LIMIT = 10
export const SPLIT_COUNT = 10
export const MOST_FACTORS = 400
/** Below the least lambda, rounding errors in the factors would outweigh the penalty. */
export const LAMBDA_RANGE = { least: 0.001, most: 1000 }

export type Settings = TrainOptions & Readonly<typeof DEFAULTS>

export function settingsFrom(options: TrainOptions): Settings {
  return { ...DEFAULTS, ...Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) }
}

export function alsSettingsOf({ factors, iterations, seed }: Settings, lambda: number): AlsSettings {
  return { factors, iterations, seed, lambda }
}

export function needsSearch({ lambda, method }: Settings): boolean {
  return lambda === undefined || method === undefined
}
