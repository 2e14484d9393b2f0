// A longer retention reopens the sealed windows that held nothing. Those that held something have lost their state, so
// they stay sealed, and every ping that could fall in one, or repeat a forgotten document, stays late.

import type { Period, Window } from '../api/period.js'
import { type Day, type DaySpan, dayOfMicros, MICROS_PER_DAY } from '../api/time.js'
import type { Topology } from '../api/topology.js'
import { groupBy } from '../util/group-by.js'
import { DUPLICATE_SPAN } from './dedupe.js'
import { daysKept, firstLiveWindow, NEVER } from './expiry.js'
import type { TableSource } from './tables.js'

/** Consecutive windows of one topology. */
export interface WindowSpan extends DaySpan {
  readonly topology: string
}

/** What stays sealed and late after `sealedThrough` has moved back. */
export interface Reopening {
  /** How often it has. Between two reopenings it only moves on. */
  readonly count: number
  readonly sealed: readonly WindowSpan[]
  readonly lateDays: readonly DaySpan[]
}

export const NEVER_REOPENED: Reopening = { count: 0, sealed: [], lateDays: [] }

export interface Seal {
  /** Windows that closed by this time are sealed. */
  readonly sealedThrough: number
  readonly reopening: Reopening
}

/** A seal, with what it takes to reopen it and to expire its groups. */
export interface Sealing extends Seal {
  /** The windows that began before some seal, and held something then. Format 1 kept no such list, and has null. */
  readonly held: readonly WindowSpan[] | null
  /** For how many days before `sealedThrough` the groups are still there. */
  readonly historyDays: number
}

export const NOTHING_SEALED: Sealing = { sealedThrough: NEVER, reopening: NEVER_REOPENED, held: [], historyDays: 0 }

interface LedgerEntry {
  readonly output: string
  readonly firstDay: Window
  /** Empty for the files of another state. */
  readonly stamp: string
  readonly sealed: boolean
}

export interface SealContext {
  readonly topologies: readonly Topology[]
  readonly source: Pick<TableSource, 'windows'>
  readonly ledger: { load(): Promise<readonly LedgerEntry[]> }
}

const FIRST_DAY: Day = -4_000_000
const DUPLICATE_DAYS = DUPLICATE_SPAN / MICROS_PER_DAY

/** Windows close at midnight, so a finer time would only start sweeps that find nothing. */
export function midnightBefore(time: number): number {
  return dayOfMicros(time) * MICROS_PER_DAY
}

/** The seal alone, out of something that has more fields. */
export function sealOf({ sealedThrough, reopening }: Seal): Seal {
  return { sealedThrough, reopening }
}

export function laterSeal(a: Seal, b: Seal): Seal {
  return sealOf((b.reopening.count - a.reopening.count || b.sealedThrough - a.sealedThrough) > 0 ? b : a)
}

/** Tells which windows of a topology a reopening has left sealed. */
export function leftSealed({ name }: Topology, { sealed }: Reopening): (window: Window) => boolean {
  const own = sealed.filter(({ topology }) => topology === name)
  return (window) => own.length > 0 && own.some(({ from, until }) => from <= window && window < until)
}

/** Tells which windows of a topology some unsealed file may still need. */
export function liveWindows(topology: Topology, { sealedThrough, reopening }: Seal): (window: Window) => boolean {
  const [first, isSealed] = [firstLiveWindow(topology, sealedThrough), leftSealed(topology, reopening)]
  return (window) => window >= first && !isSealed(window)
}

function merged<Span extends DaySpan>(spans: readonly Span[]): Span[] {
  const all: Span[] = []
  for (const span of spans.filter(({ from, until }) => from < until).sort((a, b) => a.from - b.from)) {
    const last = all.at(-1)
    if (last && span.from <= last.until) all[all.length - 1] = { ...last, until: Math.max(last.until, span.until) }
    else all.push(span)
  }
  return all
}

function mergedByTopology(spans: readonly WindowSpan[]): WindowSpan[] {
  return [...groupBy(spans, ({ topology }) => topology).values()].flatMap(merged)
}

async function sealedIn({ ledger }: SealContext): Promise<LedgerEntry[]> {
  return (await ledger.load()).filter(({ sealed, stamp }) => sealed && stamp !== '')
}

/** The days whose pings are not yet late, though a sealed file needs them: the ledger runs ahead of the seal while a window is withheld. */
export async function daysSealedAhead({ sealedThrough, reopening }: Seal, context: SealContext): Promise<DaySpan[]> {
  const records = await sealedIn(context)
  const outputs = context.topologies.flatMap((topology) => topology.outputs ?? [])
  const spans = outputs.flatMap(({ name, period }) =>
    records
      .filter(({ output, firstDay }) => output === name && period.closeOf(firstDay) > sealedThrough)
      .map(({ firstDay }) => ({ from: firstDay, until: dayOfMicros(period.closeOf(firstDay)) })),
  )
  return spans.filter((span) => !reopening.lateDays.some(({ from, until }) => from <= span.from && span.until <= until))
}

/** For format 1 the ledger tells. It does not know a topology without outputs, whose windows all count as held. */
async function heldBy({ held, sealedThrough }: Sealing, context: SealContext): Promise<readonly WindowSpan[]> {
  if (held || sealedThrough === NEVER) return held ?? []
  const records = await sealedIn(context)
  return context.topologies.flatMap((topology) => {
    const span = (from: Day, until: Day): WindowSpan => ({
      topology: topology.name,
      from,
      until: until + daysKept(topology),
    })
    if (!topology.outputs?.length) return [span(FIRST_DAY, dayOfMicros(sealedThrough))]
    return topology.outputs.flatMap(({ name, period }) =>
      records.filter(({ output }) => output === name).map(({ firstDay }) => span(firstDay, firstDay + period.days)),
    )
  })
}

/** What has been held once the seal moves on to `sealedThrough`. The source must still list the windows that this seals. */
export async function heldThrough(before: Sealing, sealedThrough: number, context: SealContext): Promise<WindowSpan[]> {
  const spans = [...(await heldBy(before, context))]
  for (const topology of context.topologies) {
    const windows = [...(await context.source.windows(topology)).keys()].sort((a, b) => a - b)
    for (const from of windows.filter((window) => window < dayOfMicros(sealedThrough))) {
      // Carried rows are listed only up to the frontier, but they stand in the windows after it too.
      const carried = from === windows.at(-1) ? daysKept(topology) : 0
      spans.push({ topology: topology.name, from, until: from + topology.period.days + carried })
    }
  }
  return mergedByTopology(spans)
}

/** The whole windows of a period that cover a span, as far as they closed by `time`. */
function closedWindows(period: Period, { from, until }: DaySpan, time: number): DaySpan {
  const first = period.windowOf(from)
  let last = period.windowOf(Math.min(until, dayOfMicros(time)) - 1)
  while (last >= first && period.closeOf(last) > time) last -= period.days
  return { from: first, until: last + period.days }
}

/** Moves a seal back to `lateBefore`. All that it sealed must have been swept, since no later sweep looks for that. */
export async function reopened(before: Sealing, lateBefore: number, context: SealContext): Promise<Sealing> {
  const { sealedThrough, reopening } = before
  const held = mergedByTopology(await heldBy(before, context))
  const sealed = [...reopening.sealed]
  const lateDays = [...reopening.lateDays, ...(await daysSealedAhead(before, context))]
  const sealedDay = dayOfMicros(sealedThrough)
  for (const span of sealedThrough === NEVER ? [] : held) {
    const topology = context.topologies.find(({ name }) => name === span.topology)
    if (!topology) continue
    const own = topology.period
    const closeDayOf = (period: Period, { until }: DaySpan): Day =>
      dayOfMicros(period.closeOf(period.windowOf(until - 1)))
    for (const { period } of [topology, ...(topology.outputs ?? [])]) {
      const closed = closedWindows(period, span, sealedThrough)
      if (closed.until <= closed.from) continue
      sealed.push({
        ...span,
        from: closed.from,
        until: Math.min(closed.until, firstLiveWindow(topology, sealedThrough)),
      })
      const until = Math.min(Math.max(closeDayOf(period, closed), closeDayOf(own, closed)), sealedDay)
      lateDays.push({ from: closed.from, until })
    }
    const forgottenUntil = Math.min(closeDayOf(own, span), sealedDay - DUPLICATE_DAYS)
    if (span.from < forgottenUntil)
      lateDays.push({ from: span.from - DUPLICATE_DAYS, until: forgottenUntil + DUPLICATE_DAYS })
  }
  const daysBack = Math.max(sealedDay - dayOfMicros(lateBefore), 0)
  return {
    sealedThrough: Math.min(sealedThrough, midnightBefore(lateBefore)),
    reopening: { count: reopening.count + 1, sealed: mergedByTopology(sealed), lateDays: merged(lateDays) },
    held,
    historyDays: before.historyDays > daysBack ? before.historyDays - daysBack : 0,
  }
}
