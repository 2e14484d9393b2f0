// How much of each window a state holds, and whether that is enough to replace a file from another input.

import type { Window } from '../api/period.js'
import { dayOfMicros, MICROS_PER_DAY } from '../api/time.js'
import type { Output, Topology } from '../api/topology.js'
import { addDays, beginningOf, type DayCount, FEW_PINGS, pingsIn } from '../engine/beginning.js'
import {
  beginningFor,
  type Coverage,
  coverageOf,
  cutFor,
  isComplete,
  type Reading,
  timesNeededBy,
} from '../engine/coverage.js'
import type { WindowIdentity } from './ledger.js'
import { type Extent, firstDayOf, type InputStart, type Manifest, type ManifestEntry } from './manifest.js'

export interface ExtentOptions {
  /** Microseconds since 1970. */
  readonly watermark: number
  /** Without it, no window is complete. */
  readonly coverage?: Coverage
  /** Can keep a closed window from being marked final. */
  isFinal?(topology: Topology, reading: Reading, window: Window): boolean
}

/** A manifest's entry has its first day only in its window's name. */
type NamedWindow = Pick<WindowIdentity, 'output' | 'window'> & Partial<WindowIdentity>

const UNKNOWN: Extent = { final: false, complete: false, input: null }

/** A manifest's times have no microseconds. */
const millisOf = (micros: number): number => Math.floor(micros / 1000)

function pingsOn({ days }: Coverage, time: number): number {
  return days.find(({ day }) => day === dayOfMicros(time))?.pings ?? 0
}

function startAt(coverage: Coverage, time: number): InputStart | null {
  if (!Number.isFinite(time)) return null
  return { from: new Date(millisOf(time)).toISOString(), firstDayPings: pingsOn(coverage, time) }
}

/**
 * The first release did not record where its input began, so that is told from the built-in daily files. They have no
 * more rows than their day had pings, and a day with fewer than the next is taken to have begun that much later.
 */
export function withDaysOf(
  files: readonly ManifestEntry[],
  topologies: readonly Topology[],
  coverage: Coverage = coverageOf([]),
): Coverage {
  const builtIn = topologies.flatMap(({ builtIn, outputs = [] }) => (builtIn ? outputs : []))
  const daily = new Set(builtIn.filter(({ period }) => period.days === 1).map(({ name }) => name))
  const counts = files.flatMap(({ output, window, rows }) => {
    const day = daily.has(output) && rows > 0 ? firstDayOf(window) : null
    return day === null ? [] : [{ day, pings: rows, first: 0 }]
  })
  const filed = addDays([], counts).map(({ day, pings }, at, all): DayCount => {
    const missed = Math.max(1 - pings / (all[at + 1]?.pings ?? pings), 0)
    return { day, pings, first: (day + missed) * MICROS_PER_DAY }
  })
  const isLarger = (count: DayCount, others: readonly DayCount[]): boolean =>
    !others.some(({ day, pings }) => day === count.day && pings >= count.pings)
  const larger = filed.filter((count) => isLarger(count, coverage.days))
  const days = addDays(
    larger,
    coverage.days.filter((count) => isLarger(count, larger)),
  )
  return { ...coverage, days, beginning: beginningOf(days) }
}

/** The extents of a state's windows at one watermark. */
export class Extents {
  readonly #topologies: readonly Topology[]
  readonly #outputs: ReadonlyMap<string, readonly [Topology, Output]>
  readonly #options: ExtentOptions
  readonly #coverage: Coverage

  constructor(topologies: readonly Topology[], options: ExtentOptions) {
    this.#topologies = topologies
    this.#outputs = new Map(
      topologies.flatMap((topology) => (topology.outputs ?? []).map((output) => [output.name, [topology, output]])),
    )
    this.#options = options
    this.#coverage = options.coverage ?? coverageOf([])
  }

  of(window: NamedWindow): Extent {
    const found = this.#find(window)
    if (!found) return UNKNOWN
    const [, output, firstDay] = found
    const { watermark, isFinal } = this.#options
    const final = watermark >= output.period.closeOf(firstDay) && (isFinal?.(...found) ?? true)
    return {
      final,
      complete: final && watermark >= timesNeededBy(...found).until && isComplete(this.#coverage, ...found),
      input: startAt(this.#coverage, beginningFor(this.#coverage, found[0])),
    }
  }

  /** Whether a file holds a part of its window that this state lacks, so that it must not be replaced. */
  yieldsTo(entry: ManifestEntry): boolean {
    return entry.final && this.#find(entry) !== undefined && (this.beganLater(entry) || !this.of(entry).final)
  }

  /** Whether this input lacks a beginning that the file's input had and its window needs. */
  beganLater(entry: ManifestEntry): boolean {
    const found = this.#find(entry)
    if (!found || !entry.input) return false
    const coverage = this.#coverage
    const { firstDayPings } = entry.input
    const from = Date.parse(entry.input.from) * 1000
    const needed = millisOf(Math.max(from, timesNeededBy(...found).from))
    if (millisOf(cutFor(coverage, found[0])) > needed) return true
    // More pings can make stray ones of an input's first, so a longer input may seem to begin later.
    if (firstDayPings > 0 && pingsOn(coverage, from) >= firstDayPings) return false
    return millisOf(coverage.beginning) > needed || (firstDayPings > 0 && pingsIn(coverage.days) < FEW_PINGS)
  }

  /** Whether the state wrote this file before its topology was dropped and added again. */
  isFromEarlierTopology(entry: ManifestEntry): boolean {
    const { added } = this.#coverage
    const name = this.#outputs.get(entry.output)?.[0].name ?? ''
    return entry.input !== null && millisOf(added[name]) > Date.parse(entry.input.from)
  }

  /** Estimates the extents that a manifest of the first release lacks. */
  estimateFor(manifest: Manifest): Manifest {
    const unknown = manifest.files.filter(({ input }) => input === null)
    if (unknown.length === 0) return manifest
    const coverage = withDaysOf(unknown, this.#topologies)
    const files = manifest.files.map((entry) => {
      const found = entry.input === null && this.#find(entry)
      if (!found) return entry
      // Whatever else is known, some ping came before the window closed.
      const beginning = Math.min(coverage.beginning, timesNeededBy(...found).until - 1)
      return { ...entry, complete: entry.final && isComplete(coverage, ...found), input: startAt(coverage, beginning) }
    })
    return { ...manifest, files }
  }

  #find({
    output,
    window,
    firstDay = firstDayOf(window) ?? undefined,
  }: NamedWindow): [Topology, Output, Window] | undefined {
    const owner = this.#outputs.get(output)
    return owner && firstDay !== undefined ? [...owner, firstDay] : undefined
  }
}
