/** Like `Promise.all`, but a failure is thrown only once nothing is still running, so that cleaning up or trying again is safe. */
export async function allEnded<Result>(running: readonly Promise<Result>[]): Promise<Result[]> {
  await Promise.allSettled(running)
  return Promise.all(running)
}

/** Maps with at most `limit` calls running. After a failure it starts no more. */
export async function mapAtOnce<Item, Result>(
  items: readonly Item[],
  limit: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results = new Array<Result>(items.length)
  let next = 0
  async function lane(): Promise<void> {
    try {
      for (let at = next++; at < items.length; at = next++) results[at] = await work(items[at] as Item)
    } finally {
      next = items.length
    }
  }
  await allEnded(Array.from({ length: Math.min(limit, items.length) }, lane))
  return results
}

/** Runs the calls that it is given in order, `limit` at a time. */
export function turns(limit: number): <Result>(call: () => Promise<Result>) => Promise<Result> {
  const waiting: (() => void)[] = []
  let running = 0
  return async (call) => {
    if (running < limit) running++
    else await new Promise<void>((resolve) => waiting.push(resolve))
    try {
      return await call()
    } finally {
      const next = waiting.shift()
      if (next) next()
      else running--
    }
  }
}
