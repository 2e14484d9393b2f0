import type { Window } from '../../api/period.js'
import type { Rows } from '../../api/rows.js'
import { isWindowed, type Row, type RowOf, type Table } from '../../api/table.js'
import { isoDate } from '../../api/time.js'
import type { Topology } from '../../api/topology.js'
import { type Coverage, isComplete, type Reading } from '../../engine/coverage.js'
import { NEVER, outlivesSeal } from '../../engine/expiry.js'
import type { Sealing } from '../../engine/reopening.js'
import type { TableSource } from '../../engine/tables.js'
import { causeOf } from '../../util/errors.js'
import { counted, withCommas } from '../../util/text.js'
import { choicesOf } from './answers.js'
import { BUILT_IN_HINTS } from './built-in-hints.js'
import { type Charted, charted } from './charted.js'
import { type AddonDay, DAYS_LISTED, directoryOf } from './directory.js'
import { formerSlices, formerSummaries } from './former-summaries.js'
import { ProfileNames } from './profile-names.js'
import { Series, type SeriesOptions, type Tables } from './series.js'
import type {
  Choices,
  ChurnSummary,
  Conditions,
  Dated,
  Directory,
  LocaleSummary,
  Outline,
  Overview,
  Slice,
  Slices,
  Standing,
} from './shapes.js'
import { slicer } from './slicer.js'
import { summarizeAddons, summarizeChurn, summarizeLocales } from './summarizers.js'

const WEEKS_OF_USAGE = 26
const WINDOWS_CHARTED = { group: 512, client: 28 }
/** The characters of JSON that all of a table's slices may take. */
const ROOM = 3 << 20
/** Less for a built-in client table, since every job's report has Android's. */
const ROOM_OF_BUILT_IN_CLIENTS = 256 << 10
const NARROWED_KEPT = 8

/** The series that only a panel needs. No table can have these names. */
export const USAGE = 'Usage'
const LOCALES = 'Locales'
const ADDONS = 'Addons'

/** How far the input has come. */
export interface Reached {
  /** Microseconds since 1970. */
  readonly watermark: number
  readonly coverage: Coverage
  /** Can keep a closed window from being marked final. */
  isFinal?(topology: Topology, reading: Reading, window: Window): boolean
}

function standingOf(topology: Topology, table: Table, window: Window, reached: Reached): Standing {
  const { watermark, coverage, isFinal } = reached
  const reading = { period: topology.period, reads: [table] }
  if (!isWindowed(table)) return 'open'
  // Format 1 did not record where its input began. The tables that it lacked begin after it.
  const known = coverage.isUnrecorded && !topology.givesWay ? { ...coverage, beginning: NEVER } : coverage
  if (!isComplete(known, topology, reading, window)) return 'incomplete'
  return watermark >= topology.period.closeOf(window) && (isFinal?.(topology, reading, window) ?? true)
    ? 'final'
    : 'open'
}

/** How many windows up to this one lack no pings. It looks one window further than the table does, since who is new depends on the time before. */
function intactOf(
  { topology, table }: Series<unknown>,
  window: Window,
  reached: Reached,
): Pick<Dated<never>, 'intact'> {
  if (table.kind !== 'group' || (table.reach ?? 1) === 1) return {}
  for (let reach = (table.reach ?? 1) + 1; reach > 0; reach--) {
    const standing = standingOf(topology, { ...table, reach }, window, reached)
    if (standing !== 'incomplete') return { intact: { windows: reach, standing } }
  }
  return {}
}

async function dated<Summary>(series: Series<Summary> | undefined, reached: Reached): Promise<Dated<Summary>[]> {
  if (!series) return []
  return (await series.read()).map(({ window, summary }) => ({
    window,
    standing: standingOf(series.topology, series.table, window, reached),
    ...intactOf(series, window, reached),
    summary,
  }))
}

/** Says which windows are not there, and why. */
function notesOn(
  { topology, table, earlier, lastFormer }: Series<Slice>,
  { sealedThrough, historyDays }: Sealing,
): string[] {
  if (!isWindowed(table)) return []
  const { unit } = topology.period
  const shown = WINDOWS_CHARTED[table.kind]
  const isWithoutHistory = sealedThrough > NEVER && historyDays === 0
  return [
    earlier > 0 && `These are the latest ${counted(shown, unit)}, of ${withCommas(shown + earlier)}.`,
    !outlivesSeal(table) && `Its rows name clients, so a ${unit} is gone from here once it is past --retention.`,
    outlivesSeal(table) &&
      isWithoutHistory &&
      `A ${unit} is gone from here once it is past --retention; --history would keep it.`,
    lastFormer !== undefined && `Figures up to ${isoDate(lastFormer)} are from summaries that an earlier version kept.`,
  ].filter((note) => note !== false)
}

/** Reads the tables for the page. What it holds does not grow with them, and it stores nothing. */
export class Digester {
  /** One for each table, under its name, and those of the panels. */
  readonly series = new Map<string, Series<unknown>>()
  readonly #tables: Tables
  readonly #charted: ReadonlyMap<string, Charted>
  /** The series of a table's rows under some conditions. The one asked for last comes last. */
  readonly #narrowed = new Map<string, Series<Slice>>()
  #sample: { readonly versions: string; readonly profiles: ProfileNames } | undefined

  constructor(topologies: readonly Topology[], tables: Tables) {
    const chartedIn = (topology: Topology): Charted[] =>
      topology.tables.map((table) => charted(topology, table, topology.builtIn ? BUILT_IN_HINTS[table.name] : {}))
    this.#tables = tables
    this.#charted = new Map(topologies.flatMap(chartedIn).map((each) => [each.table.name, each]))
    for (const [name, each] of this.#charted) {
      this.series.set(
        name,
        this.#sliced(each, [], () => formerSlices(tables.store, each.outline)),
      )
    }
    const localeFiles = topologies.flatMap(({ outputs = [] }) => outputs).find(({ name }) => name === 'locale')
    const { allowed } = (localeFiles?.dependsOn ?? {}) as { allowed?: readonly string[] }
    this.#addPanel(USAGE, 'churn', { length: WEEKS_OF_USAGE, summarize: summarizeChurn })
    this.#addPanel(ADDONS, 'addon-usage', { length: DAYS_LISTED, summarize: summarizeAddons })
    this.#addPanel(LOCALES, 'locale-addons', {
      length: 1,
      summarize: () => summarizeLocales(allowed && new Set(allowed)),
    })
  }

  get outlines(): Outline[] {
    return [...this.#charted.values()].map(({ outline }) => outline)
  }

  /** The tables, for a sink to read. What it reads is summarized on the way, and need not be read again. */
  get watchedSource(): TableSource {
    const watchers = [...this.series.values()]
    return {
      windows: async (topology) => {
        for (const series of watchers) if (series.topology === topology) await series.list()
        return this.#tables.windows(topology)
      },
      rows: <T extends Table>(table: T, first: Window, until: Window) =>
        watchers
          .filter((series) => series.table === table)
          .reduce(
            (rows, series) => series.watching(rows, first, until),
            this.#tables.rows(table, first, until) as Rows<Row>,
          ) as Rows<RowOf<T>>,
    }
  }

  weeks(reached: Reached): Promise<Dated<ChurnSummary>[]> {
    return dated(this.series.get(USAGE) as Series<ChurnSummary> | undefined, reached)
  }

  async directory(reached: Reached): Promise<Directory> {
    return directoryOf(await dated(this.series.get(ADDONS) as Series<AddonDay> | undefined, reached))
  }

  /** `sampleSize` is how many profiles to read for the names of add-ons. */
  async overview(reached: Reached, sampleSize: number): Promise<Overview> {
    const series = this.series.get(LOCALES) as Series<readonly LocaleSummary[]> | undefined
    const [sample, [week]] = await Promise.all([
      this.#sampleProfiles(series?.topology, sampleSize),
      dated(series, reached),
    ])
    const tables: Outline[] = []
    for (const { topology, table, outline } of this.#charted.values()) {
      const former = await this.series.get(table.name)?.formerSummaries()
      if (former?.size || (await this.#tables.windows(topology)).size > 0) tables.push(outline)
    }
    return {
      tables,
      locales: week
        ? { ...week, summary: week.summary.map((each) => ({ ...each, top: sample.named(each.top) })) }
        : null,
      localeChannels: (series?.topology.dependsOn ?? []) as string[],
      apps: await this.#apps(reached),
    }
  }

  /** A window without rows is left out, since they may have expired. A user's `value()` may throw as its row is read. */
  async slices(table: string, reached: Reached): Promise<Slices> {
    const series = this.series.get(table) as Series<Slice>
    try {
      const hasRows = ({ summary }: Dated<Slice>): boolean =>
        summary.some(({ groups, isCut }) => isCut || groups.length > 0)
      return { windows: (await dated(series, reached)).filter(hasRows), notes: notesOn(series, this.#tables.sealing()) }
    } catch (error) {
      if (series.topology.builtIn) throw error
      return { windows: [], notes: [], absence: `Its rows cannot be read: ${causeOf(error)}` }
    }
  }

  /** The same windows, read again for only the rows that meet the conditions, so that far fewer are cut. */
  async narrowed(table: string, all: Slices, where: Conditions): Promise<Slices> {
    const id = JSON.stringify([table, where])
    const series = this.#narrowed.get(id) ?? this.#sliced(this.#charted.get(table) as Charted, where)
    this.#narrowed.delete(id)
    this.#narrowed.set(id, series)
    if (this.#narrowed.size > NARROWED_KEPT) this.#narrowed.delete([...this.#narrowed.keys()][0])
    const found = new Map((await series.read()).map(({ window, summary }) => [window, summary]))
    return {
      ...all,
      windows: all.windows.map((each) => ({ ...each, summary: found.get(each.window) ?? each.summary })),
    }
  }

  /** The applications, in the order of the first table that has each, since the tables' numbers cannot be compared. */
  async #apps(reached: Reached): Promise<Choices> {
    const found: Choices[] = []
    for (const outline of this.outlines) {
      if (outline.scope) found.push(choicesOf(outline, await this.slices(outline.name, reached), outline.scope, []))
    }
    const all = found.flatMap(({ top }) => top)
    const top = all.filter(([app], at) => all.findIndex(([other]) => other === app) === at)
    return { top, isCut: found.some(({ isCut }) => isCut) }
  }

  #sliced(each: Charted, where: Conditions, former?: SeriesOptions<Slice>['former']): Series<Slice> {
    const { topology, table } = each
    const room = topology.builtIn && table.kind === 'client' && where.length === 0 ? ROOM_OF_BUILT_IN_CLIENTS : ROOM
    return new Series({
      source: this.#tables,
      topology,
      table,
      length: WINDOWS_CHARTED[table.kind],
      former,
      summarize: (share) => slicer(each, share * room, where),
    })
  }

  #addPanel(name: string, of: string, options: Pick<SeriesOptions<unknown>, 'length' | 'summarize'>): void {
    const found = this.#charted.get(of)
    if (!found?.topology.builtIn) return
    const former = (): Promise<Map<Window, unknown>> => formerSummaries(this.#tables.store, of)
    this.series.set(name, new Series({ ...found, ...options, source: this.#tables, former }))
  }

  async #sampleProfiles(topology: Topology | undefined, size: number): Promise<ProfileNames> {
    if (!topology) return new ProfileNames()
    const versions = JSON.stringify([
      size,
      this.#tables.sealing().sealedThrough,
      ...(await this.#tables.windows(topology)),
    ])
    if (versions !== this.#sample?.versions)
      this.#sample = { versions, profiles: await ProfileNames.of(this.#tables, size) }
    return this.#sample.profiles
  }
}
