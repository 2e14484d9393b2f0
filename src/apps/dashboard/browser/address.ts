// The reader's choices are kept in the page's address, so that a link or a reload shows the same charts.

/** A browser may refuse to change the address of a file, and the choices must hold all the same. */
const choices = new URLSearchParams(location.search)

export function chosen(name: string): string | undefined {
  return choices.get(name) ?? undefined
}

export function choose(name: string, value: string | undefined): void {
  if (value === undefined) choices.delete(name)
  else choices.set(name, value)
  try {
    history.replaceState(null, '', `${location.pathname}${choices.size > 0 ? `?${choices}` : ''}${location.hash}`)
  } catch {}
}
