import type { Recommendation } from '../../recommender/recommender.js'
import { ApiError, get, sentence } from './api.js'
import { type Child, el, fill, latest } from './dom.js'
import { card, emptyNote } from './parts.js'

const SHOWN = 6

function list(recommendations: readonly Recommendation[]): Child {
  if (recommendations.length === 0) return emptyNote('The model has nothing more to recommend.')
  const items = recommendations.map(({ id, name, reason }) =>
    el('li', {}, el('bdi', { title: id }, name), el('span', { class: 'note' }, reason)),
  )
  return el('ol', { class: 'recommendations' }, items)
}

export function recommenderCard(): HTMLElement {
  const input = el('input', {
    id: 'addon',
    type: 'search',
    'aria-label': 'Add-ons',
    placeholder: 'Name or id',
    autocomplete: 'off',
  })
  const form = el('form', { class: 'ask' }, input, el('button', {}, 'Recommend'))
  const answer = el('div', { id: 'recommendations', 'aria-live': 'polite' })

  function suggestion(name: string): HTMLElement {
    const button = el('button', { class: 'quiet' }, name)
    button.addEventListener('click', () => {
      input.value = name
      void ask()
    })
    return button
  }

  async function answerFor(addons: readonly string[]): Promise<Child> {
    const parameters = new URLSearchParams([...addons.map((addon) => ['addon', addon]), ['limit', String(SHOWN)]])
    try {
      return list((await get<{ recommendations: Recommendation[] }>('recommend', parameters)).recommendations)
    } catch (error) {
      if (!(error instanceof ApiError) || error.nearest.length === 0) return emptyNote(sentence(error))
      return [emptyNote('The model does not know that one. The nearest:'), error.nearest.map(suggestion)]
    }
  }

  const ask = latest(
    () => {
      fill(answer, emptyNote('Asking…'))
      return answerFor(input.value.split(';').map((addon) => addon.trim()))
    },
    (content) => fill(answer, content),
  )

  form.addEventListener('submit', (event) => {
    event.preventDefault()
    void ask()
  })
  return card(
    'Try the recommender',
    'What the model suggests to those who have an add-on, or several split by ";".',
    form,
    answer,
  )
}
