import type { Factors } from './als/fit.js'
import type { CoInstalls } from './methods/co-installs.js'
import type { Ease } from './methods/ease.js'
import type { Report } from './report.js'

/** Why an add-on is learned from but never recommended. */
export type Bar = 'side-loaded' | 'excluded' | 'not-allowed'

export interface Addon {
  readonly id: string
  readonly name: string
  readonly installs: number
  readonly barred: Bar | null
}

export interface Locale {
  /** In lower case. */
  readonly locale: string
  readonly clients: number
  readonly installs: readonly (readonly [addon: number, clients: number])[]
}

/** Holds nothing of any one client. Everywhere in it, an add-on is its place in `addons`, most installed first. */
export interface Model {
  readonly report: Report
  readonly addons: readonly Addon[]
  readonly locales: readonly Locale[]
  readonly coInstalls: CoInstalls
  readonly ease: Ease
  readonly factors: Factors
}

export function eligibleAmong(addons: readonly Addon[]): Uint8Array {
  return Uint8Array.from(addons, ({ barred }) => Number(barred === null))
}
