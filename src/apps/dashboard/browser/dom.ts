// The only way that the page makes elements. Strings become text nodes, so a client's text is never markup.
export type Child = Node | string | false | null | undefined | readonly Child[]
type Attributes = Readonly<Record<string, string | boolean | undefined>>

function nodesOf(child: Child): (Node | string)[] {
  if (Array.isArray(child)) return child.flatMap(nodesOf)
  return child ? [child as Node | string] : []
}

export function el<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes,
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag)
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : value)
  }
  element.append(...nodesOf(children))
  return element
}

export function fill(element: Element, ...children: Child[]): void {
  element.replaceChildren(...nodesOf(children))
}

/** Sets a CSS variable, since the content security policy allows no style attribute. */
export function withVariable<E extends HTMLElement>(element: E, name: string, value: string | number): E {
  element.style.setProperty(`--${name}`, String(value))
  return element
}

/** A part of the page, and how to bring it up to date. */
export interface View<Data> {
  readonly element: HTMLElement
  show(data: Data): void
}

/** A part of the page that fetches its own data. */
export interface Panel {
  readonly element: HTMLElement
  refresh(): Promise<void>
}

/** Fetches and shows, unless a later call has begun meanwhile, whose answer may be to another question. */
export function latest<Data>(fetch: () => Promise<Data>, show: (data: Data) => void): () => Promise<void> {
  let calls = 0
  return async () => {
    const call = ++calls
    const data = await fetch()
    if (call === calls) show(data)
  }
}

/** Draws again only when its data changes, so that a refresh keeps the reader's selection, and what they unfolded. */
export function region<Data>(element: HTMLElement, draw: (data: Data) => Child): View<Data> {
  let shown: string | undefined
  const folds = (): HTMLDetailsElement[] => [...element.querySelectorAll('details')]
  return {
    element,
    show(data): void {
      const text = JSON.stringify(data)
      if (text === shown) return
      shown = text
      const unfolded = folds().flatMap(({ open, dataset }) => (open ? [dataset.name] : []))
      fill(element, draw(data))
      for (const fold of folds()) if (unfolded.includes(fold.dataset.name)) fold.open = true
    },
  }
}
