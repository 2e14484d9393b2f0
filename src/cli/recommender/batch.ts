import { createInterface } from 'node:readline'
import type { Query, Recommender } from '../../apps/recommender/index.js'
import { PingmillError } from '../../util/errors.js'
import { jsonLine, print } from '../tools/printing.js'

function idsOf(line: string): string[] | undefined {
  try {
    const ids: unknown = JSON.parse(line)
    if (Array.isArray(ids) && ids.every((id) => typeof id === 'string' || typeof id === 'number'))
      return ids.map(String)
  } catch {}
  return undefined
}

/** A bad line ends the batch, since answers are matched to questions only by their order. */
export async function answerBatch(recommender: Recommender, query: Query): Promise<void> {
  let number = 0
  for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
    number++
    // Trimming also takes off a byte-order mark.
    if (line.trim() === '') continue
    const installed = idsOf(line.trim())
    if (!installed) {
      throw new PingmillError(
        `line ${number} of standard input is not a JSON array of add-on ids in UTF-8, such as ["uBlock0@raymondhill.net"]`,
      )
    }
    const entries = recommender.recommend({ ...query, installed }).map(({ id, name, score }) => ({ id, name, score }))
    await print(jsonLine(entries))
  }
}
