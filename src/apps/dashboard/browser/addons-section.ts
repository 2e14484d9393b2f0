// The search for an add-on, those that rise and fall, and the charts of the one that is picked.

import { counted } from '../../../util/text.js'
import type { Answer, Matches, Move, Outline, Question } from '../shapes.js'
import { choose, chosen } from './address.js'
import { type Child, el, fill, latest, type Panel, region, type View } from './dom.js'
import { count, date, percent } from './format.js'
import { badge, bars, card, code, emptyNote, failure, grid, section } from './parts.js'
import type { Source } from './source.js'
import { measureCard } from './table-section.js'

const PICKED = 'addons.id'

type Picker = (id: string) => void

function found({ day, addons, matches, isCut }: Matches, search: string, pick: Picker): Child {
  if (!day) return emptyNote('No add-on has been seen lately.')
  const entries = addons.map(({ id, name, users }) => ({
    label: name,
    hint: id,
    value: users ?? 0,
    text: users === null ? 'few' : count(users),
    pick: () => pick(id),
  }))
  const byId = el('button', { class: 'quiet' }, 'Chart it as an id')
  byId.onclick = () => pick(search.trim())
  const which = matches > addons.length && `The ${addons.length} most used of ${count(matches)}. `
  const lacking = `The search covers ${isCut ? 'the most used add-ons' : 'the add-ons'} of about the last two weeks.`
  return [
    matches > 0 ? bars(entries) : [emptyNote('None matches. ', lacking), byId],
    matches > 0 && el('p', { class: 'note caveats' }, which, `Users on ${date(day.window)}. `, badge(day.standing)),
  ]
}

function changeOf({ before, after }: Move): string {
  const change = Math.abs(after - before)
  const amount = `${after > before ? '+' : '−'}${change < 10 ? change.toFixed(1) : count(change)}`
  return `${amount} (${before === 0 ? 'new' : percent(change / before)})`
}

function moved([moves, compared]: readonly [readonly Move[], Matches['compared']], pick: Picker): Child {
  if (compared.length === 0) return emptyNote('This needs two complete days that are a week apart.')
  const entries = moves.map((move) => ({
    label: move.name,
    hint: move.id,
    value: Math.abs(move.after - move.before),
    text: changeOf(move),
    pick: () => pick(move.id),
  }))
  const days = `${counted(compared.length, 'day')} to ${date(compared[compared.length - 1])}`
  return [
    moves.length > 0 ? bars(entries) : emptyNote('None.'),
    el('p', { class: 'note caveats' }, `${days}, against a week before.`),
  ]
}

export function addonsSection(source: Source, outline: Outline): Panel {
  const input = el('input', {
    id: 'addon-search',
    type: 'search',
    'aria-label': 'Search add-ons',
    placeholder: 'Name or id',
    autocomplete: 'off',
  })
  const list = region(el('div', { id: 'addons-found' }), ([matches, search]: readonly [Matches, string]) =>
    found(matches, search, pick),
  )
  const movers = (id: string): View<Parameters<typeof moved>[0]> =>
    region(el('div', { id }), (data) => moved(data, pick))
  const [rising, falling] = [movers('rising'), movers('falling')]
  const heading = el('h3', { class: 'picked' })
  const [measure] = outline.measures
  const cards = [
    measureCard(source, outline, measure),
    measureCard(source, outline, { ...measure, title: 'Users by version', about: 'The same clients, by its version.' }),
  ]
  const charts = grid(
    'two',
    cards.map((each) => each.element),
  )
  const notes = el('p', { class: 'note' })
  const lists = grid(
    'three',
    card('Search', 'Add-ons by their users in a day.', el('div', { class: 'ask' }, input), list.element),
    card('Rising', 'The gain in mean daily users, the largest for its size first.', rising.element),
    card('Falling', 'The loss in mean daily users, the largest for its size first.', falling.element),
  )
  const element = section('addons', 'Desktop add-ons', null, notes, lists, heading, charts)
  element.hidden = true
  /** Of all the add-ons that have been listed, only these two need their names kept. */
  let [mostUsed, picked]: ({ id: string; name: string } | undefined)[] = []
  let listed: Matches | undefined

  const refreshLists = latest(
    async () => {
      const search = input.value
      return [await source.addons(search), search] as const
    },
    ([matches, search]) => {
      listed = matches
      if (search === '') mostUsed = matches.addons[0]
      list.show([matches, search])
      rising.show([matches.rising, matches.compared])
      falling.show([matches.falling, matches.compared])
    },
  )

  async function fetchCharts(): Promise<[string, (readonly [Question, Answer])[]] | undefined> {
    const id = chosen(PICKED) ?? mostUsed?.id
    if (id === undefined) return undefined
    const isIt = (addon: { id: string } | undefined): boolean => addon?.id === id
    const known = [picked, mostUsed, ...(listed ? [...listed.addons, ...listed.rising, ...listed.falling] : [])]
    picked = known.find(isIt) ?? (await source.addons(id)).addons.find(isIt)
    const questions = [undefined, 'version'].map((by): Question => ({ by, where: [['addon_id', id]] }))
    return [id, await Promise.all(questions.map(async (each) => [each, await source.table(outline, each)] as const))]
  }

  const refreshCharts = latest(fetchCharts, (fetched) => {
    element.hidden = !fetched
    if (!fetched) return
    const [id, answers] = fetched
    fill(heading, picked && picked.name !== id && [el('bdi', {}, picked.name), ' '], code(id))
    fill(notes, [outline.about, ...answers[0][1].notes].join(' '))
    for (const [at, [asked, { windows, plots }]] of answers.entries()) cards[at].show([windows, plots[0], asked])
  })

  const showFailure = (error: unknown): void => fill(notes, failure(error))
  function pick(id: string): void {
    choose(PICKED, id)
    refreshCharts().then(() => charts.scrollIntoView({ block: 'nearest' }), showFailure)
  }
  input.addEventListener('input', () => refreshLists().catch(showFailure))
  return { element, refresh: () => refreshLists().then(refreshCharts) }
}
