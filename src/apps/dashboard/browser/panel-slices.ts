// A job does not slice the two large built-in tables, which would slow it. The report charts what their panels hold.
import {
  CELL_LENGTH,
  type ChurnSummary,
  DIMENSIONS,
  type Group,
  LOCALES_KEPT,
  OTHER,
  type Outline,
  type ReportData,
  type Slices,
} from '../shapes.js'

const WHOLE = '"pingmill view" has the whole table.'

function churnGroups({ values, cells }: ChurnSummary): Group[] {
  return Array.from({ length: cells.length / CELL_LENGTH }, (_, at) => {
    const cell = cells.slice(at * CELL_LENGTH, (at + 1) * CELL_LENGTH)
    const [profiles, seconds] = cell.slice(-2)
    return [DIMENSIONS.map((_key, place) => values[place][cell[place]]), [profiles, seconds / 3600]]
  })
}

function churnSlices({ weeks }: ReportData): Slices {
  const hasOther = weeks.some(({ summary }) => summary.values.some((own) => own.includes(OTHER)))
  return {
    windows: weeks.map((week) => ({
      ...week,
      summary: [{ by: DIMENSIONS, groups: churnGroups(week.summary), isCut: false }],
    })),
    notes: [
      'This report has three of its keys, for 26 weeks at most.',
      ...(hasOther ? [`Some weeks had too many groups, and have profiles under ${OTHER} that belong elsewhere.`] : []),
      WHOLE,
    ],
  }
}

function localeSlices({ overview: { locales } }: ReportData): Slices {
  if (!locales?.summary.length) return { windows: [], notes: [] }
  const totals = locales.summary.map(({ locale, installs }): Group => [[locale], [installs]])
  const tops = locales.summary.flatMap(({ locale, top }) =>
    top.map(({ id, installs }): Group => [[locale, id], [installs]]),
  )
  const summary = [
    { by: ['locale'], groups: totals, isCut: totals.length === LOCALES_KEPT },
    { by: ['locale', 'addon_id'], groups: tops, isCut: true },
  ]
  return {
    windows: [{ ...locales, summary }],
    notes: ['This report has its latest week, of the add-ons in any --amo.', WHOLE],
  }
}

export function withPanelSlices(data: ReportData): ReportData {
  const both = data.overview.tables.map((outline, at): [Outline, Slices] => {
    if (outline.builtIn && outline.name === 'churn') return [{ ...outline, keys: DIMENSIONS }, churnSlices(data)]
    return [outline, outline.builtIn && outline.name === 'locale-addons' ? localeSlices(data) : data.slices[at]]
  })
  const overview = { ...data.overview, tables: both.map(([outline]) => outline) }
  return { ...data, overview, slices: both.map(([, slices]) => slices) }
}
