import { Kernel } from './kernel.js'
import { alsScorers } from './methods/als.js'
import { coInstallRate, coInstallScorer, onlyLinked } from './methods/co-installs.js'
import { easeScorer } from './methods/ease.js'
import { eligibleAmong, type Locale, type Model } from './model.js'
import { matchesAnyOf, NameIndex, normalName, UnknownAddonError } from './names.js'
import type { Report } from './report.js'
import { type Method, type Scorer, sevenDigits, topOf } from './scoring.js'
import { DEFAULT_LIMIT } from './settings.js'

export interface Query {
  /** Ids or names that a person typed. One that is unknown throws `UnknownAddonError`. */
  readonly addons?: readonly string[]
  /** Ids from a profile. Those that are unknown are skipped. */
  readonly installed?: readonly string[]
  /** Whose most popular add-ons to give when none of the above is known. */
  readonly locale?: string | null
  readonly limit?: number
}

export interface Recommendation {
  readonly id: string
  readonly name: string
  /** Comparable only within one answer. */
  readonly score: number
  readonly reason: string
}

export interface ServingOptions {
  /** Overrides the method that training chose. */
  readonly method?: Method
  /** The ids that may be recommended. Like `exclude`, it adds to what training left out. */
  readonly allowed?: ReadonlySet<string>
  /** Ids or names to leave out. */
  readonly exclude?: readonly string[]
}

function percent(share: number): string {
  return share < 0.01 ? 'under 1%' : `${Math.round(100 * share)}%`
}

export class Recommender {
  readonly report: Report
  readonly method: Method
  readonly #model: Model
  readonly #names: NameIndex
  readonly #eligible: Uint8Array
  /** The share of all clients with each add-on. */
  readonly #shares: Float32Array
  readonly #score: Scorer

  constructor(model: Model, { method = model.report.method, allowed, exclude = [] }: ServingOptions = {}) {
    const isExcluded = matchesAnyOf(exclude)
    this.report = model.report
    this.method = method
    this.#model = model
    this.#names = new NameIndex(model.addons)
    this.#eligible = eligibleAmong(model.addons)
    for (const [at, addon] of model.addons.entries()) {
      if (isExcluded(addon) || allowed?.has(addon.id) === false) this.#eligible[at] = 0
    }
    this.#shares = Float32Array.from(model.addons, ({ installs }) => installs / model.report.clients)
    this.#score = this.#scorerFor(method)
  }

  recommend({ addons = [], installed = [], locale, limit = DEFAULT_LIMIT }: Query): Recommendation[] {
    const named = addons.map((text) => {
      const found = this.#names.find(text)
      if (found.length === 0) throw new UnknownAddonError(text, this.#names.nearest(text))
      return found
    })
    const byId = installed.flatMap((id) => this.#names.withId(id) ?? [])
    const known = [...new Set([...byId, ...named.map(([mostInstalled]) => mostInstalled)])].sort((a, b) => a - b)
    if (known.length === 0) return this.#mostPopular(this.#localeLike(locale), limit)

    // Any add-on with a typed name may be the one that is installed.
    const hidden = [...known, ...named.flat()]
    return this.#top(this.#score(known), hidden, limit, (addon) => this.#reasonFor(addon, known))
  }

  knowsAddon(idOrName: string): boolean {
    return this.#names.find(idOrName).length > 0
  }

  knowsId(id: string): boolean {
    return this.#names.withId(id) !== undefined
  }

  /** Whether the model has figures for that locale or its language. */
  knowsLocale(locale: string): boolean {
    return this.#localeLike(locale) !== undefined
  }

  #scorerFor(method: Method): Scorer {
    const { coInstalls, ease, factors } = this.#model
    if (method === 'popularity') return () => this.#shares
    if (method === 'co-installs') return coInstallScorer(coInstalls)
    if (method === 'ease') return easeScorer(ease, coInstalls)
    return onlyLinked(alsScorers(new Kernel(), factors)[method], coInstalls)
  }

  #top(
    scores: Float32Array,
    hidden: readonly number[],
    limit: number,
    reasonFor: (addon: number) => string,
  ): Recommendation[] {
    return topOf(scores, this.#eligible, hidden, limit).map((addon) => {
      const { id, name } = this.#model.addons[addon]
      return { id, name, score: sevenDigits(scores[addon]), reason: reasonFor(addon) }
    })
  }

  #reasonFor(addon: number, known: readonly number[]): string {
    let [strongest, rate] = [0, 0]
    for (const given of known) {
      const candidate = coInstallRate(this.#model.coInstalls, given, addon)
      if (candidate > rate) [strongest, rate] = [given, candidate]
    }
    if (rate === 0) return `${percent(this.#shares[addon])} of people have it`
    return `${percent(rate)} of people with ${this.#model.addons[strongest].name} have it`
  }

  #localeLike(locale: string | null | undefined): Locale | undefined {
    const tag = normalName(locale ?? '').replaceAll('_', '-')
    const find = (wanted: string): Locale | undefined => this.#model.locales.find((each) => each.locale === wanted)
    return find(tag) ?? find(tag.split('-')[0])
  }

  /** The locale's most installed add-ons come first, and then everyone's. */
  #mostPopular(locale: Locale | undefined, limit: number): Recommendation[] {
    const local = new Map(locale?.installs.map(([addon, installs]) => [addon, installs / locale.clients]))
    const least = [...local.values()].reduce((a, b) => Math.min(a, b), 1)
    const scores = this.#shares.map((share, addon) => local.get(addon) ?? share * least)
    return this.#top(scores, [], limit, (addon) =>
      local.has(addon) ? `${percent(scores[addon])} of people in this locale have it` : this.#reasonFor(addon, []),
    )
  }
}
