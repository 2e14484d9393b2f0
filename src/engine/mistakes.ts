// What follows from a mistake in a topology's own code, in every runtime:
//
//   windows(), fold(), prefer() or contributes()    that ping is left out of that topology, and a job fails
//     throws, the state does not fit its schema,
//     or a client's row for a file is faulty
//   value() or files() throws for a file            the sink withholds the file, and a job fails
//   any other row throws or does not fit            it is left out of its topic, with a warning
//   a slip of state-slips.ts                        a warning

import type { ClientKey, Table } from '../api/table.js'
import { type Day, dayOfMicros } from '../api/time.js'
import type { Topology } from '../api/topology.js'
import { causeOf } from '../util/errors.js'

/** Records that should be in some table and are not. Tasks keep these in their checkpoints, for good. */
export interface Loss {
  readonly kind: string
  /** What lost them: a topology, or an input. */
  readonly subject: string
  readonly count: number
  /** What happened to the latest, in words. */
  readonly message: string
  /** The days on which they were submitted, or may have been. */
  readonly days: readonly Day[]
}

/** A stray time must not fill a checkpoint with days. */
const MOST_DAYS = 1000

/** The `days` of a loss that lay somewhere among these submission times. */
export function daysAmong(times: readonly number[]): Day[] {
  const days = times.filter(Number.isFinite).map(dayOfMicros)
  if (days.length === 0) return []
  const last = Math.min(Math.max(...days), dayOfMicros(Date.now() * 1000) + 1)
  const first = Math.min(Math.max(Math.min(...days), last - MOST_DAYS), last)
  return Array.from({ length: last - first + 1 }, (_, index) => first + index)
}

/** One loss for each kind and subject. */
export function addLosses(earlier: readonly Loss[], later: readonly Loss[]): readonly Loss[] {
  const all = [...earlier]
  for (const loss of later) {
    const at = all.findIndex(({ kind, subject }) => kind === loss.kind && subject === loss.subject)
    if (at < 0) all.push(loss)
    else all[at] = { ...loss, count: all[at].count + loss.count, days: [...new Set([...all[at].days, ...loss.days])] }
  }
  return all
}

export function lostByKind(losses: readonly Loss[]): Record<string, number> {
  const counts: Record<string, number> = {}
  for (const { kind, count } of losses) counts[kind] = (counts[kind] ?? 0) + count
  return counts
}

const MOST_DESCRIBED = 10

const oneLine = (error: unknown): string => JSON.stringify(causeOf(error).slice(0, 500)).slice(1, -1)

/** `Mistakes`, as another thread gets them. */
export type MadeMistakes = Pick<Mistakes, 'losses' | 'described' | 'warnings' | 'slips'>

/** What one commit had to leave out. */
export class Mistakes {
  losses: readonly Loss[] = []
  /** The first few of those losses, in words. */
  readonly described: string[] = []
  /** For each table that had a row left out, why the first was. */
  readonly warnings = new Map<string, string>()
  readonly slips = new Set<string>()

  lose(loss: Loss): void {
    this.losses = addLosses(this.losses, [loss])
    if (this.described.length < MOST_DESCRIBED) this.described.push(loss.message)
  }

  add({ losses, described, warnings, slips }: MadeMistakes): void {
    for (const slip of slips) this.slips.add(slip)
    this.losses = addLosses(this.losses, losses)
    this.described.push(...described.slice(0, MOST_DESCRIBED - this.described.length))
    for (const [table, warning] of warnings) if (!this.warnings.has(table)) this.warnings.set(table, warning)
  }

  /** `days` are the ping's own, or the windows of a state that could not be recomputed. */
  pingLeftOut({ name }: Topology, { client_id, document_id }: ClientKey, days: readonly Day[], error: unknown): void {
    const ping = document_id === undefined ? '' : `document ${JSON.stringify(document_id)} of `
    const message = `topology ${name} failed on ${ping}client ${JSON.stringify(client_id)}: ${oneLine(error)}`
    this.lose({ kind: 'pings-left-out', subject: name, count: 1, message, days })
  }

  rowLeftOut({ name }: Table, error: unknown): void {
    if (!this.warnings.has(name))
      this.warnings.set(name, `a row of table ${name} cannot be published: ${oneLine(error)}`)
  }
}
