import type { Goals, Overview } from '../shapes.js'
import { chart, overTime } from './chart.js'
import type { View } from './dom.js'
import { brief, decimal, finePercent, percent, ratio } from './format.js'
import { card, grid, Select, section } from './parts.js'

type Sum = Exclude<keyof Goals, 'channel'>

const SHARE = { name: 'Share', value: finePercent, tick: percent }
const GOALS = [
  {
    title: 'Installed an add-on',
    about: 'Daily clients with one they chose.',
    part: 'installers',
    whole: 'clients',
    ...SHARE,
  },
  {
    title: 'Add-ons per profile',
    about: 'Chosen or side-loaded, by day.',
    part: 'addons',
    whole: 'clients',
    name: 'Add-ons',
    value: decimal,
    tick: brief,
  },
  {
    title: 'New profiles with an add-on',
    about: 'One they chose, in their first 14 days.',
    part: 'newInstallers',
    whole: 'newClients',
    ...SHARE,
  },
] as const

export function goalsSection(): View<Overview['goals']> {
  let days: Overview['goals'] = []
  const channel = new Select('goal-channel', 'Channel', 'All', () => show(days))
  const charts = GOALS.map((goal) => chart({ ...goal, xName: 'Day' }))
  const cards = GOALS.map(({ title, about }, at) => card(title, about, charts[at].element))

  function sum(goals: readonly Goals[], name: Sum): number {
    return goals.reduce((total, each) => total + (each.channel === (channel.value ?? each.channel) ? each[name] : 0), 0)
  }

  function show(data: Overview['goals']): void {
    days = data
    channel.offer([...new Set(days.flatMap(({ summary }) => summary.map((each) => each.channel)))].sort())
    for (const [at, { name, part, whole }] of GOALS.entries()) {
      charts[at].show(overTime(name, 1, days, (goals) => ratio(sum(goals, part), sum(goals, whole))))
    }
  }
  return { element: section('goals', 'Add-on goals', channel.element, grid('three', cards)), show }
}
