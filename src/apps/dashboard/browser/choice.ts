import { choose, chosen } from './address.js'
import { el, fill, region, type View } from './dom.js'

export const labelText = (label: string): string => label || '(empty)'

/** A labelled control whose value is in the address, under its name. It keeps that value when its options change. */
export class Choice {
  readonly element = el('div', { class: 'choice' })
  readonly #name: string
  readonly #label: string
  readonly #none: string | undefined
  readonly #changed: () => void
  readonly #suggestions: View<readonly string[]>
  #shown: string | undefined

  /** With `none`, the first option stands for no choice. */
  constructor(name: string, label: string, none: string | undefined, changed: () => void) {
    this.#name = name
    this.#label = label
    this.#none = none
    this.#changed = changed
    this.#suggestions = region(el('datalist', { id: `${name}-suggestions` }), (values) =>
      values.map((value) => el('option', { value })),
    )
  }

  get value(): string | undefined {
    return chosen(this.#name)
  }

  /** If these are not all that there are, they are only suggestions, and the reader can type any other. */
  offer(offered: readonly string[], isCut = false): void {
    const values = this.value === undefined || offered.includes(this.value) ? offered : [...offered, this.value]
    const shown = isCut ? 'typed' : JSON.stringify(values)
    if (isCut) this.#suggestions.show(offered)
    // A control that has the focus is not replaced under the reader's hands.
    if (shown === this.#shown || this.element.contains(document.activeElement)) return
    this.#shown = shown
    fill(
      this.element,
      el('label', { for: this.#name }, this.#label),
      isCut ? this.#typed(offered[0]) : this.#listed(values),
    )
  }

  #listed(values: readonly string[]): HTMLElement {
    const options = values.map((value) => el('option', { selected: value === this.value }, labelText(value)))
    const select = el('select', { id: this.#name }, this.#none && el('option', {}, this.#none), options)
    select.addEventListener('change', () => this.#choose(values[select.selectedIndex - (this.#none ? 1 : 0)]))
    return select
  }

  #typed(first: string): HTMLElement[] {
    const title = 'There are too many to list: type one in full.'
    const attributes = { id: this.#name, type: 'search', list: this.#suggestions.element.id, value: this.value, title }
    const input = el('input', { ...attributes, placeholder: this.#none ?? first, autocomplete: 'off' })
    input.addEventListener('change', () => this.#choose(input.value || undefined))
    return [input, this.#suggestions.element]
  }

  #choose(value: string | undefined): void {
    choose(this.#name, value)
    this.#changed()
  }
}
