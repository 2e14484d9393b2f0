/** Gives equal strings of many blocks one copy, which saves memory, stays in the cache, and is hashed once. */
export class SharedStrings {
  readonly #copies = new Map<string, string>()

  share(strings: readonly string[]): string[] {
    return strings.map((text) => {
      const known = this.#copies.get(text)
      if (known === undefined) this.#copies.set(text, text)
      return known ?? text
    })
  }
}
