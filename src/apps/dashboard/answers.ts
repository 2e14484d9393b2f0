// From a table's slices to its charts and CSV files. Runs on the server for the dashboard, and in the browser for report.html.
import { isoDate } from '../../api/time.js'
import { csvCell } from '../../util/csv.js'
import { compareText } from '../../util/text.js'
import { LabelCounter } from './label-counter.js'
import {
  type Answer,
  CHOICES_SHOWN,
  type Choices,
  type Conditions,
  type Dated,
  type Group,
  type Grouping,
  type Measure,
  type Outline,
  type Plot,
  type Question,
  type Slice,
  type Slices,
  type Standing,
} from './shapes.js'

const LINES_SHOWN = 6
const LATEST_SHOWN = 100

/** Merges a group's numbers into another's. Null is no value. */
export function merge(into: (number | null)[], numbers: Group[1], merges: Outline['merges']): void {
  for (let at = 0; at < into.length; at++) {
    const a = into[at]
    const b = numbers[at]
    if (a === null || b === null) into[at] = a ?? b
    else into[at] = merges[at] === 'sum' ? a + b : merges[at] === 'min' ? Math.min(a, b) : Math.max(a, b)
  }
}

export function largestFirst([, [a]]: Group, [, [b]]: Group): number {
  return Math.abs(b ?? 0) - Math.abs(a ?? 0)
}

/** The standing of a figure that needs the pings of `reach` windows, its own included. */
export function standingOver({ standing, intact }: Dated<unknown>, reach: number | undefined): Standing {
  if (!intact || reach === undefined) return standing
  return intact.windows >= reach ? intact.standing : 'incomplete'
}

function figureOf({ at, per }: Measure, numbers: Group[1]): number | null {
  const [figure, whole] = [numbers[at], per && numbers[per.at]]
  if (!per || figure === null) return figure
  return whole ? (per.times * figure) / whole : null
}

/** The keys that a measure's chart is split by: the one asked for, and those that it cannot be combined over. */
function splitOf({ keys }: Outline, { apart }: Measure, { by, where }: Question): string[] {
  return keys.filter((key) => (key === by || apart.includes(key)) && !where.some(([fixed]) => fixed === key))
}

/** A grouping that is cut serves only a question about exactly its keys, since a sum over it would be too small. */
function groupingFor(slice: Slice, keys: readonly string[]): Grouping | undefined {
  const fitting = slice.filter(({ by }) => keys.every((key) => by.includes(key)))
  return fitting.find(({ isCut }) => !isCut) ?? fitting.find(({ by }) => by.length === keys.length)
}

interface Found {
  /** By their labels, as JSON. */
  readonly groups: ReadonlyMap<string, Group>
  readonly isCut: boolean
}

export function groupsIn({ merges }: Outline, slice: Slice, by: readonly string[], where: Conditions): Found {
  const groups = new Map<string, [string[], (number | null)[]]>()
  const grouping = groupingFor(slice, [...by, ...where.map(([key]) => key)])
  if (!grouping) return { groups, isCut: true }
  for (const [all, numbers] of grouping.groups) {
    const labelOf = (key: string): string => all[grouping.by.indexOf(key)]
    if (where.some(([key, label]) => labelOf(key) !== label)) continue
    const labels = by.map(labelOf)
    const id = JSON.stringify(labels)
    const known = groups.get(id)
    if (known) merge(known[1], numbers, merges)
    else groups.set(id, [labels, [...numbers]])
  }
  return { groups, isCut: grouping.isCut && (by.length > 0 || groups.size === 0) }
}

function plotsOf(outline: Outline, { windows }: Slices, question: Question): Plot[] {
  const ranked = (by: readonly string[]): { found: Found[]; ids: string[] } => {
    const found = windows.map(({ summary }) => groupsIn(outline, summary, by, question.where))
    const sizes = new Map<string, number>(by.length === 0 ? [['[]', 0]] : [])
    for (const { groups } of found) {
      for (const [id, [, [size]]] of groups) sizes.set(id, (sizes.get(id) ?? 0) + Math.abs(size ?? 0))
    }
    return { found, ids: [...sizes].sort((a, b) => b[1] - a[1] || compareText(a[0], b[0])).map(([id]) => id) }
  }
  const bySplit = new Map<string, ReturnType<typeof ranked>>()
  return outline.measures.map((measure) => {
    const by = splitOf(outline, measure, question)
    const { found, ids } = bySplit.get(String(by)) ?? ranked(by)
    bySplit.set(String(by), { found, ids })
    const lines = ids.slice(0, LINES_SHOWN).map((id) => ({
      labels: JSON.parse(id),
      values: found.map(({ groups, isCut }) => {
        const group = groups.get(id)
        return group ? figureOf(measure, group[1]) : measure.isCount && !isCut ? 0 : null
      }),
    }))
    const latest = [...(found.at(-1)?.groups.values() ?? [])]
      .sort(largestFirst)
      .slice(0, LATEST_SHOWN)
      .map(([labels, numbers]) => [labels, figureOf(measure, numbers)] as const)
    const standings = windows.map((window) => standingOver(window, measure.reach))
    const cutWindows = found.filter(({ isCut }) => isCut).length
    return { by, standings, lines, latest, groups: ids.length, cutWindows }
  })
}

/** The labels of one of a table's keys, in the application that `where` names if it names one. */
export function choicesOf({ scope }: Outline, { windows }: Slices, key: string, where: Conditions): Choices {
  const app = where.find(([own]) => own === scope && own !== key)
  const counter = new LabelCounter()
  let isCut = false
  for (const { summary } of windows) {
    const grouping = groupingFor(summary, [key]) ?? summary.find(({ by }) => by.includes(key))
    isCut ||= grouping?.isCut ?? false
    const at = grouping?.by.indexOf(key) ?? 0
    const appAt = app ? (grouping?.by.indexOf(app[0]) ?? 0) : 0
    for (const [labels, [size]] of grouping?.groups ?? []) {
      if (!app || labels[appAt] === app[1]) counter.add(labels[at], Math.abs(size ?? 0))
    }
  }
  const top = counter.top(CHOICES_SHOWN + 1)
  return { top: top.slice(0, CHOICES_SHOWN), isCut: isCut || top.length > CHOICES_SHOWN }
}

/** `narrowed` may be slices of only the rows that meet the question's conditions. */
export function answerOf(outline: Outline, all: Slices, question: Question, narrowed: Slices = all): Answer {
  return {
    ...all,
    windows: all.windows.map(({ window, standing }) => ({ window, standing })),
    plots: plotsOf(outline, narrowed, question),
    choices: outline.keys.map((key) => choicesOf(outline, all, key, question.where)),
  }
}

/** Whether the slices lack some group that the question is about. */
export function lacksGroups(outline: Outline, slices: Slices, question: Question): boolean {
  return plotsOf(outline, slices, question).some(({ cutWindows }) => cutWindows > 0)
}

/** One measure of every known group, and not only of those that have a line. */
export function csvOf(outline: Outline, { windows }: Slices, question: Question, measure: Measure): string {
  const by = splitOf(outline, measure, question)
  const [fixed, labels] = [0, 1].map((at) => question.where.map((condition) => condition[at]))
  const unit = outline.days === null ? [] : [outline.days === 1 ? 'day' : 'week']
  const rows = windows.flatMap((each) => {
    const { window, summary } = each
    const standing = standingOver(each, measure.reach)
    const { groups, isCut } = groupsIn(outline, summary, by, question.where)
    const cells = [...groups.values()].map(([own, numbers]) => [...own, figureOf(measure, numbers)])
    // A window of which nothing is known still has a row, which says so.
    if (isCut && cells.length === 0) cells.push([...by.map(() => null), null])
    return cells.map((own) => [...unit.map(() => isoDate(window)), ...labels, ...own, standing, String(isCut)])
  })
  const head = [...unit, ...fixed, ...by, measure.name, 'window_standing', 'groups_left_out']
  return [head, ...rows].map((cells) => `${cells.map(csvCell).join(',')}\n`).join('')
}
