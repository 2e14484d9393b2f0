type Batches<Item> = AsyncIterable<readonly Item[]> | Iterable<readonly Item[]>

async function* nonEmpty<Item>(batches: Batches<Item>): AsyncGenerator<readonly Item[], undefined> {
  for await (const batch of batches) if (batch.length > 0) yield batch
}

/** Merges two sorted sequences. Of two items that compare as equal, it gives only the upper one. */
export async function* overlaid<Item>(
  upper: Batches<Item>,
  lower: Batches<Item>,
  compare: (a: Item, b: Item) => number,
): AsyncGenerator<readonly Item[]> {
  const [uppers, lowers] = [nonEmpty(upper), nonEmpty(lower)]
  try {
    let [above, below] = [(await uppers.next()).value, (await lowers.next()).value]
    while (above && below) {
      const merged: Item[] = []
      let [aboveAt, belowAt] = [0, 0]
      while (aboveAt < above.length && belowAt < below.length) {
        const order = compare(above[aboveAt], below[belowAt])
        merged.push(order <= 0 ? above[aboveAt] : below[belowAt])
        if (order <= 0) aboveAt++
        if (order >= 0) belowAt++
      }
      yield merged
      above = aboveAt < above.length ? above.slice(aboveAt) : (await uppers.next()).value
      below = belowAt < below.length ? below.slice(belowAt) : (await lowers.next()).value
    }
    const rest = above ?? below
    if (rest) yield rest
    yield* above ? uppers : lowers
  } finally {
    await Promise.all([uppers.return(undefined), lowers.return(undefined)])
  }
}
