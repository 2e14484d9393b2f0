import uPlot from 'uplot'
import type { Dated, Standing } from '../shapes.js'
import { el, fill, region, type View, withVariable } from './dom.js'
import { date, monthAndDay } from './format.js'
import { badge, emptyNote, table } from './parts.js'

/** Null leaves a gap. */
export type Point = { readonly value: number; readonly standing: Standing } | null

export interface Line {
  readonly name: string
  /** The name of a CSS variable. */
  readonly color: string
  readonly isMinor?: boolean
  readonly points: readonly Point[]
}

export interface ChartData {
  /** For each place on the x axis, a short name and a full one. */
  readonly labels: readonly (readonly [string, string])[]
  readonly lines: readonly Line[]
  readonly height?: number | undefined
  /** Names the lines even if there is only one. */
  readonly hasLegend?: boolean
}

export interface ChartOptions {
  readonly title: string
  readonly xName: string
  value(value: number): string
  tick(value: number): string
}

const USUAL_HEIGHT = 180
const MOST_DOTS = 16
const FONT = '12px system-ui, sans-serif'
const darkMode = matchMedia('(prefers-color-scheme: dark)')

const colorOf = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(`--${name}`)

/**
 * Lines with a value for each of the windows, which are `step` days long. A gap of any length takes one place, so a
 * stray date costs little.
 */
export function overTime(
  step: number,
  windows: readonly Omit<Dated<unknown>, 'summary'>[],
  lines: readonly { readonly name: string; readonly values: readonly (number | null)[] }[],
): ChartData {
  const places = windows.flatMap((each, at) =>
    at > 0 && each.window - windows[at - 1].window > step ? [null, { ...each, at }] : [{ ...each, at }],
  )
  return {
    labels: places.map((place) => (place ? [monthAndDay(place.window), date(place.window)] : ['', ''])),
    lines: lines.map(({ name, values }, at) => ({
      name,
      color: at === 0 ? 'accent' : `series-${at}`,
      points: places.map((place) => {
        const value = place && values[place.at]
        return place && value !== null ? { value, standing: place.standing } : null
      }),
    })),
  }
}

function touchesUnsettled(points: readonly Point[], at: number): boolean {
  return points.slice(Math.max(at - 1, 0), at + 2).some((point) => point && point.standing !== 'final')
}

/** A line is drawn twice: dashed with hollow points where it is open or incomplete, then solid where it is final. */
function seriesOf({ color, isMinor, points }: Line): uPlot.Series[] {
  const stroke = colorOf(color)
  const width = isMinor || points.length > 60 ? 1.25 : 2.25
  const isLone = (at: number): boolean => !points[at - 1] && !points[at + 1]
  const marked = points.flatMap((_, at) => (points.length <= MOST_DOTS || isLone(at) ? [at] : []))
  const dots = { show: true, filter: () => marked, size: isMinor ? 4 : 7, width: 1.5, stroke }
  return [
    { stroke, width, dash: [4 * devicePixelRatio, 4 * devicePixelRatio], points: { ...dots, fill: colorOf('card') } },
    { stroke, width, points: { ...dots, fill: stroke } },
  ]
}

/** The top of the y axis: a round number whose half is round too. */
function roundedUp(most: number): number {
  const unit = 10 ** Math.floor(Math.log10(most))
  return unit * ([1, 1.2, 1.6, 2, 3, 4, 5, 6, 8].find((step) => step * unit >= most) ?? 10)
}

function plotOptions({ labels, lines }: ChartData, { tick }: ChartOptions): Omit<uPlot.Options, 'width' | 'height'> {
  const axis = { stroke: colorOf('muted'), font: FONT, ticks: { show: false } }
  const longest = Math.max(...labels.map(([short]) => short.length))
  return {
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    padding: [10, 22, 0, 0],
    scales: {
      x: { time: false, range: [-0.3, labels.length - 0.7] },
      y: {
        range: (_plot, least, most) => [
          least < 0 ? -roundedUp(-least) : 0,
          most > 0 ? roundedUp(most) : least < 0 ? 0 : 1,
        ],
      },
    },
    axes: [
      {
        ...axis,
        size: 30,
        gap: 9,
        space: 20 + 7 * longest,
        incrs: [1, 2, 3, 4, 7, 14, 28, 56, 112],
        grid: { show: false },
        values: (_plot, places) => places.map((at) => labels[at]?.[0] ?? ''),
      },
      {
        ...axis,
        size: 46,
        splits: (_plot, _axis, least, most) => [least, least < 0 && most > 0 ? 0 : (least + most) / 2, most],
        grid: { stroke: colorOf('line'), width: 1 },
        values: (_plot, ys) => ys.map(tick),
      },
    ],
    series: [{}, ...lines.flatMap(seriesOf)],
  }
}

function swatch(color: string): HTMLElement {
  return withVariable(el('span', { class: 'swatch' }), 'color', `var(--${color})`)
}

function tooltip({ labels, lines }: ChartData, options: ChartOptions): uPlot.Plugin {
  const tip = el('div', { class: 'tip', hidden: true })
  const move = ({ cursor: { idx: at, left = 0 }, over }: uPlot): void => {
    const shown = lines.flatMap((line) => {
      const point = typeof at === 'number' ? line.points[at] : null
      return point ? [{ ...line, ...point }] : []
    })
    tip.hidden = shown.length === 0
    const rows = shown.map(({ name, color, value, standing }) =>
      el('div', {}, swatch(color), el('bdi', {}, name), badge(standing), el('b', {}, options.value(value))),
    )
    fill(tip, el('strong', {}, labels[at ?? 0][1]), rows)
    const beside = left > over.clientWidth / 2 ? left - tip.offsetWidth - 12 : left + 12
    withVariable(tip, 'left', `${Math.max(-46, Math.min(beside, over.clientWidth - tip.offsetWidth))}px`)
  }
  return { hooks: { init: (plot) => plot.over.append(tip), setCursor: move } }
}

function asTable({ labels, lines }: ChartData, { title, xName, value }: ChartOptions): HTMLElement {
  const rows = labels.flatMap(([, label], at) => {
    const points = lines.map((line) => line.points[at])
    const unsettled = points.find((point) => point && point.standing !== 'final')
    const name = [label, ' ', unsettled && badge(unsettled.standing)]
    return points.some(Boolean) ? [[name, ...points.map((point) => point && value(point.value))]] : []
  })
  const figures = table(title, [xName, ...lines.map(({ name }) => name)], rows)
  return el('details', { class: 'figures' }, el('summary', {}, 'Show the figures'), figures)
}

/** A line chart that follows its card's width and the colour scheme, with the same figures as a table. */
export function chart(options: ChartOptions): View<ChartData> {
  const { title } = options
  const frame = el('div', { role: 'img', 'aria-label': `${title}: a chart of the figures that follow` })
  let plot: uPlot | undefined
  const element = el('div', { class: 'chart' })
  new ResizeObserver(() => plot?.setSize({ width: element.clientWidth, height: plot.height })).observe(element)
  darkMode.addEventListener('change', () => plot?.redraw())

  return region(element, (data: ChartData) => {
    plot?.destroy()
    plot = undefined
    if (!data.lines.some(({ points }) => points.some(Boolean))) return emptyNote('Nothing to draw.')
    const values = data.lines.flatMap(({ points }) => [
      points.map((point, at) => (point && touchesUnsettled(points, at) ? point.value : null)),
      points.map((point) => (point?.standing === 'final' ? point.value : null)),
    ])
    const size = { width: element.clientWidth || 300, height: data.height ?? USUAL_HEIGHT }
    const settings = { ...plotOptions(data, options), ...size, plugins: [tooltip(data, options)] }
    plot = new uPlot(settings, [data.labels.map((_, at) => at), ...values], frame)
    const keys = data.lines.map(({ name, color }) => el('li', {}, swatch(color), el('bdi', { title: name }, name)))
    return [frame, (data.hasLegend || keys.length > 1) && el('ul', { class: 'legend' }, keys), asTable(data, options)]
  })
}
