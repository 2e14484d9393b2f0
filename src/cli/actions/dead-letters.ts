import { constants, gunzipSync } from 'node:zlib'
import { describeLetter } from '../../apps/http/letter-preview.js'
import { DEFAULT_LIMITS, isGzip, type Rejection } from '../../decode/records.js'
import { Cluster } from '../../kafka-client/cluster.js'
import { pingTopicOf } from '../../runtime/kafka/application.js'
import { type Letter, lettersInTopic } from '../../runtime/kafka/tools/letters.js'
import { TopicNames } from '../../runtime/kafka/topics.js'
import { PingmillError, UsageError } from '../../util/errors.js'
import { counted, withCommas } from '../../util/text.js'
import { type ConnectionFlags, connectionFrom, withCluster } from '../kafka-connection.js'
import { DEFAULT_TOPIC } from '../kafka-flags.js'
import { type SendingFlags, SendJob } from '../sending/send-job.js'
import { aligned, jsonLine, print, printable } from '../terminal.js'
import { lettersInFolder } from './letter-files.js'

const PREVIEW_LENGTH = 60

interface LetterFlags extends ConnectionFlags {
  /** Without a folder, the letters are the application's. */
  readonly out?: string
  readonly appId: string
  readonly reason?: readonly string[]
  readonly json?: boolean
}

async function* allLetters(flags: LetterFlags): AsyncGenerator<Letter> {
  if (flags.out !== undefined) return yield* lettersInFolder(flags.out)
  const cluster = new Cluster(connectionFrom(flags))
  try {
    yield* lettersInTopic(cluster, new TopicNames(flags.appId))
  } finally {
    cluster.close()
  }
}

/** With no `ids`, every letter that has one of the reasons. Ends by throwing if an id was not found. */
async function* chosenLetters(flags: LetterFlags, ids: readonly number[] = []): AsyncGenerator<Letter> {
  const missing = new Set(ids)
  for await (const letter of allLetters(flags)) {
    missing.delete(letter.id)
    if ((ids.length === 0 || ids.includes(letter.id)) && (flags.reason?.includes(letter.reason) ?? true)) yield letter
  }
  if (missing.size > 0) {
    throw new PingmillError(
      `there is no dead letter ${[...missing].join(', ')}; "pingmill dead-letters list" has the ids`,
    )
  }
}

export async function listLetters(flags: LetterFlags & { readonly limit: number }): Promise<void> {
  const byReason = new Map<string, number>()
  const letters: (Pick<Letter, 'id' | 'reason' | 'origin'> & { cut: boolean; preview: string })[] = []
  let total = 0
  for await (const letter of chosenLetters(flags)) {
    const { id, reason, isCut } = letter
    byReason.set(reason, (byReason.get(reason) ?? 0) + 1)
    if (flags.limit > 0) letters[total % flags.limit] = { id, ...describeLetter(letter as Rejection), cut: isCut }
    total++
  }
  letters.sort((a, b) => a.id - b.id)
  if (flags.json) return print(jsonLine({ total, byReason: Object.fromEntries(byReason), letters }))
  if (total === 0) return print('There are no dead letters.\n')

  const reasons = [...byReason].sort((a, b) => b[1] - a[1]).map(([name, count]) => [withCommas(count), printable(name)])
  const rows = letters.map(({ id, reason, origin, preview }) =>
    [String(id), reason, origin, preview.slice(0, PREVIEW_LENGTH)].map(printable),
  )
  const lines = [
    `${counted(total, 'dead letter')}:`,
    ...aligned(reasons, (column) => column === 0).map((line) => `  ${line}`),
  ]
  if (rows.length > 0)
    lines.push('', aligned([['id', 'reason', 'origin', 'start'], ...rows], (column) => column === 0).join('\n'))
  if (rows.length < total)
    lines.push(`${withCommas(total - rows.length)} earlier are not shown; raise --limit to see them.`)
  await print(`${lines.join('\n')}\n`)
}

/** A letter's text, inflated if it is gzip. */
function textOf(bytes: Uint8Array): string {
  const options = { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: DEFAULT_LIMITS.maxRecordBytes }
  try {
    return (isGzip(bytes) ? gunzipSync(bytes, options) : Buffer.from(bytes)).toString()
  } catch {
    return '(gzip data that is damaged or too large; --raw gives its bytes)'
  }
}

export async function showLetter(id: number, flags: LetterFlags & { readonly raw?: boolean }): Promise<void> {
  if (flags.raw && process.stdout.isTTY)
    throw new UsageError('--raw could garble a terminal; send it to a file or a pipe')
  for await (const { reason, origin, attributes, bytes, isCut } of chosenLetters(flags, [id])) {
    if (flags.raw) {
      if (isCut) console.error('This is only the start of the record.')
      await print(bytes)
    } else if (flags.json) {
      await print(
        jsonLine({ id, reason, origin, attributes, cut: isCut, bytes: Buffer.from(bytes).toString('base64') }),
      )
    } else {
      const size = `${counted(bytes.length, 'byte')}${isCut ? ', the start of a longer record' : ''}`
      const facts = [['reason', reason], ['origin', origin], ['size', size], ...Object.entries(attributes ?? {})]
      const cells = facts.map((fact) => fact.map(printable))
      const lines = aligned(cells, () => false)
      await print(`${lines.join('\n')}\n\n${printable(textOf(bytes))}\n`)
    }
  }
}

type ResendFlags = LetterFlags & Omit<SendingFlags, 'topic'> & { readonly topic?: string; readonly all?: boolean }

export async function resendLetters(ids: readonly number[], flags: ResendFlags): Promise<void> {
  if (ids.length === 0 && !flags.reason && !flags.all) throw new UsageError('give the ids to send, --reason or --all')
  const ownTopic = (): Promise<string | undefined> =>
    withCluster(flags, (cluster) => pingTopicOf(cluster, new TopicNames(flags.appId)))
  const topic = flags.topic ?? (flags.url ? undefined : await ownTopic()) ?? DEFAULT_TOPIC
  const job = new SendJob({ ...flags, topic })
  async function* wholeLetters(): AsyncGenerator<Letter> {
    for await (const letter of chosenLetters(flags, ids)) {
      if (letter.isCut) job.leaveOut(`letter ${letter.id} is only the start of ${letter.origin}; send the original`)
      else yield letter
    }
  }
  await job.send(wholeLetters())
}
