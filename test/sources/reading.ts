import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { DEFAULT_LIMITS } from '../../src/decode/records.js'
import { listInputs, readInputs } from '../../src/sources/files/read-inputs.js'
import { mainLine, mainReader } from '../decode/records.js'
import { scratch } from '../support/scratch.js'

export const numbered = (count, from = 0) => Array.from({ length: count }, (_, n) => `${from + n}`)
export const linesOf = (ids, members = {}) => ids.map((id) => `${mainLine(id, members)}\n`).join('')

export function folderWith(files) {
  const folder = scratch()
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

export const fileWith = (content) => join(folderWith({ pings: content }), 'pings')

/** Reads as a run does, storing each position in `positions`. `batches` stops it early, as a crash would. */
export async function read(path, { positions = new Map(), batches = Number.POSITIVE_INFINITY, ...options } = {}) {
  const all = { pings: [], ids: [], rejected: [], letters: [], ignored: 0, problems: [], bytesRead: 0, batches: 0 }
  const settings = { projections: [mainReader], limits: DEFAULT_LIMITS, threads: 1, ...options }
  for await (const batch of readInputs(await listInputs([path]), {
    ...settings,
    positionOf: async (source) => positions.get(source),
  })) {
    for (const ping of batch.pings) {
      all.pings.push(ping)
      all.ids.push(ping.documentId)
    }
    for (const letter of batch.rejected) {
      all.letters.push(letter)
      all.rejected.push(`${letter.origin.replace(path, '')} ${letter.reason}`)
    }
    for (const count of batch.ignored.values()) all.ignored += count
    if (batch.problem)
      all.problems.push({ kind: batch.problem.kind, message: batch.problem.message.replace(path, 'FILE') })
    if (batch.position) positions.set(...batch.position)
    all.bytesRead += batch.bytesRead
    if (++all.batches === batches) break
  }
  return all
}
