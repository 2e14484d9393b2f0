// Pieces that several sections share.
import type { Standing } from '../shapes.js'
import { sentence } from './api.js'
import { type Child, el, withVariable } from './dom.js'

export function section(id: string, title: Child, controls: Child, ...content: Child[]): HTMLElement {
  const heading = el('h2', { id: `${id}-title` }, title)
  const head = el('div', { class: 'section-head' }, heading, controls && el('div', { class: 'controls' }, controls))
  return el('section', { id, 'aria-labelledby': heading.id }, head, content)
}

export function card(title: Child, about: Child, ...content: Child[]): HTMLElement {
  return el('div', { class: 'card' }, el('h3', {}, title), about && el('p', { class: 'note' }, about), content)
}

export function grid(kind: 'one' | 'two' | 'three' | 'four' | 'wide-first', ...cards: Child[]): HTMLElement {
  return el('div', { class: `grid ${kind}` }, cards)
}

export const emptyNote = (...why: Child[]): HTMLElement => el('p', { class: 'nothing' }, why)
export const failure = (error: unknown): HTMLElement => el('span', { class: 'wrong', role: 'alert' }, sentence(error))
export const code = (text: string): HTMLElement => el('code', {}, text)

export const MEANINGS = {
  open: 'Pings can still arrive for it.',
  incomplete: 'It lacks some pings: the input began too late for it, or some were lost.',
}

/** A final window has no badge. */
export function badge(standing: Standing): Child {
  return standing !== 'final' && el('span', { class: 'badge', title: MEANINGS[standing] }, standing)
}

/** `rows` hold their own cells. The frame is focusable, so that a keyboard can scroll it. */
export function scrollingTable(label: string, kind: string, columns: readonly string[], rows: Child[]): HTMLElement {
  const head = columns.map((name) => el('th', { scope: 'col' }, name))
  const body = rows.map((cells) => el('tr', {}, cells))
  const table = el('table', { class: kind }, el('thead', {}, el('tr', {}, head)), el('tbody', {}, body))
  return el('div', { class: 'scrolls', tabindex: '0', role: 'group', 'aria-label': label }, table)
}

/** A table whose first column names its rows. */
export function table(label: string, columns: readonly string[], rows: readonly (readonly Child[])[]): HTMLElement {
  const body = rows.map(([name, ...cells]) => [
    el('th', { scope: 'row' }, name),
    cells.map((cell) => el('td', {}, cell)),
  ])
  return scrollingTable(label, 'plain', columns, body)
}

export function figures(className: string, entries: readonly (readonly [string, Child, Child?])[]): HTMLElement {
  const items = entries.map(([name, value, note]) =>
    el('div', {}, el('dt', {}, name), el('dd', { class: 'figure' }, value), note && el('dd', { class: 'note' }, note)),
  )
  return el('dl', { class: className }, items)
}

export interface Bar {
  readonly label: string
  readonly hint?: string
  readonly value: number
  readonly text: string
  /** Makes the label a button. */
  readonly pick?: () => void
}

export function bars(entries: readonly Bar[]): HTMLElement {
  const most = Math.max(...entries.map(({ value }) => value))
  const items = entries.map(({ label, hint, value, text, pick }) => {
    const name = el('bdi', { title: hint ?? label }, label)
    const button = pick && el('button', {}, name)
    if (button) button.onclick = pick
    const item = el('li', {}, button ?? name, el('span', {}, text))
    return withVariable(item, 'share', value / (most || 1))
  })
  return el('ol', { class: 'bars' }, items)
}
