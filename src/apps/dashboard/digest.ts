import { createHash } from 'node:crypto'
import pLimit from 'p-limit'
import type { Window } from '../../api/period.js'
import type { Rows } from '../../api/rows.js'
import type { Row, RowOf, Table } from '../../api/table.js'
import type { Output, Topology } from '../../api/topology.js'
import type { TableSource } from '../../engine/tables.js'
import { LabelCounter } from './label-counter.js'
import { ProfileSample } from './profile-sample.js'
import { Series, type SeriesOptions, type SummaryStore } from './series.js'
import type { AndroidSummary, ChurnSummary, Dated, Goals, LocaleSummary, Overview } from './shapes.js'
import { androidSummary, summariseAndroid, summariseChurn, summariseGoals, summariseLocales } from './summarisers.js'

const WEEKS_SHOWN = 26
const ANDROID_DAYS_SHOWN = 28
const ANDROID_VALUES_SHOWN = 8

/** What the page is drawn from. Its size does not grow with the tables. */
export interface Digest {
  readonly overview: Overview
  readonly weeks: readonly Dated<ChurnSummary>[]
}

export interface DigestOptions {
  /** Microseconds since 1970. */
  readonly watermark: number
  /** How many profiles to read for the names of add-ons. */
  readonly sampleSize: number
  /** Can keep a closed window from being marked final. */
  isFinal?(output: Output, window: Window): boolean
}

function seriesOf<Summary>(
  topologies: readonly Topology[],
  name: string,
  options: Omit<SeriesOptions<Summary>, 'topology' | 'table'>,
): Series<Summary> | undefined {
  for (const topology of topologies) {
    const table = topology.tables.find((each) => each.name === name)
    if (table) return new Series({ ...options, topology, table })
  }
  return undefined
}

function dated<Summary>(series: Series<Summary> | undefined, { watermark, isFinal }: DigestOptions): Dated<Summary>[] {
  if (!series) return []
  const { period, outputs: [output] = [] } = series.topology
  return series.summaries.map(({ window, summary, isSealed }) => ({
    window,
    final: isSealed || (watermark >= period.closeOf(window) && (isFinal?.(output, window) ?? true)),
    summary,
  }))
}

function androidView(days: readonly Dated<AndroidSummary>[]): Overview['android'] {
  const clients = days.reduce((sum, { summary }) => sum + summary.clients, 0)
  const summed = androidSummary(clients, (facet) => {
    const counter = new LabelCounter()
    for (const { summary } of days) for (const [label, count] of summary[facet]) counter.add(label, count)
    return counter.top(ANDROID_VALUES_SHOWN)
  })
  return { ...summed, days: days.map((day) => ({ ...day, summary: day.summary.clients })) }
}

/** Keeps summaries of the built-in tables' windows in step with a source, and in a store if it is given one. */
export class Digester {
  readonly #source: TableSource
  readonly #store: SummaryStore | undefined
  readonly #churn: Series<ChurnSummary> | undefined
  readonly #goals: Series<readonly Goals[]> | undefined
  readonly #locales: Series<readonly LocaleSummary[]> | undefined
  readonly #android: Series<AndroidSummary> | undefined
  readonly #all: readonly Series<unknown>[]
  #sample: { readonly stamps: string; readonly profiles: ProfileSample } | undefined
  readonly #inTurn = pLimit(1)

  private constructor(topologies: readonly Topology[], source: TableSource, store: SummaryStore | undefined) {
    const localeFiles = topologies.flatMap(({ outputs = [] }) => outputs).find(({ name }) => name === 'locale')
    const { allowed } = (localeFiles?.dependsOn ?? {}) as { allowed?: readonly string[] }
    this.#source = source
    this.#store = store
    this.#churn = seriesOf(topologies, 'churn', { length: WEEKS_SHOWN, summarise: summariseChurn })
    this.#goals = seriesOf(topologies, 'addon-okrs', { length: 7 * WEEKS_SHOWN, summarise: summariseGoals })
    this.#android = seriesOf(topologies, 'android-clients', { length: ANDROID_DAYS_SHOWN, summarise: summariseAndroid })
    this.#locales = seriesOf(topologies, 'locale-addons', {
      length: 1,
      settings: allowed && createHash('sha256').update(allowed.join('\n')).digest('hex'),
      summarise: () => summariseLocales(allowed && new Set(allowed)),
    })
    this.#all = [this.#churn, this.#goals, this.#locales, this.#android].flatMap((series) => series ?? [])
  }

  static async open(topologies: readonly Topology[], source: TableSource, store?: SummaryStore): Promise<Digester> {
    const digester = new Digester(topologies, source, store)
    if (store) await Promise.all(digester.#all.map((series) => series.load(store)))
    return digester
  }

  /** The source, for a sink to read. What it reads is summarised on the way, and need not be read again. */
  get watchedSource(): TableSource {
    return {
      windows: (topology) => this.#windows(topology),
      rows: <T extends Table>(table: T, first: Window, until: Window) => {
        const rows = this.#source.rows(table, first, until)
        const series = this.#all.find((each) => each.table === table)
        return series ? (series.watching(rows as Rows<Row>, first, until) as Rows<RowOf<T>>) : rows
      },
    }
  }

  /** Summarises every window that has changed, and stores the summaries. */
  keep(): Promise<void> {
    return this.#inTurn(async () => {
      const store = this.#store
      await this.#refresh()
      if (store) await Promise.all(this.#all.map((series) => series.save(store)))
    })
  }

  digest(options: DigestOptions): Promise<Digest> {
    return this.#inTurn(async () => {
      const [sample] = await Promise.all([this.#sampleProfiles(options.sampleSize), this.#refresh()])
      const [week] = dated(this.#locales, options)
      const locales = week?.summary.map((locale) => ({ ...locale, top: sample.named(locale.top) }))
      const overview: Overview = {
        goals: dated(this.#goals, options),
        locales: week ? { ...week, summary: locales } : null,
        localeChannels: (this.#locales?.topology.dependsOn ?? []) as string[],
        popular: sample.popular,
        android: androidView(dated(this.#android, options)),
      }
      return { overview, weeks: dated(this.#churn, options) }
    })
  }

  async #refresh(): Promise<void> {
    for (const series of this.#all) {
      await this.#windows(series.topology)
      await series.refresh(this.#source)
    }
  }

  async #windows(topology: Topology): Promise<ReadonlyMap<Window, string>> {
    const stamps = await this.#source.windows(topology)
    for (const series of this.#all) if (series.topology === topology) series.setStamps(stamps)
    return stamps
  }

  async #sampleProfiles(size: number): Promise<ProfileSample> {
    if (!this.#locales) return new ProfileSample()
    const stamps = JSON.stringify([size, ...(await this.#source.windows(this.#locales.topology))])
    if (stamps !== this.#sample?.stamps) this.#sample = { stamps, profiles: await ProfileSample.of(this.#source, size) }
    return this.#sample.profiles
  }
}
