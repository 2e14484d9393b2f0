import { existsSync, readFileSync } from 'node:fs'
import { readTable } from '../../runtime/kafka/tools/read-table.js'
import { causeOf, PingmillError } from '../../util/errors.js'
import { replaceFile } from '../../util/files.js'
import { type ConnectionFlags, connectionFrom } from '../kafka-connection.js'
import { exitCodeOf, nextSignal } from '../signals.js'
import { jsonLine, print } from '../terminal.js'

/** How long a signal waits for the line that is being printed. A silent broker or a stalled reader is not waited for. */
const STOP_PATIENCE_MS = 1000

interface SubscribeFlags extends ConnectionFlags {
  readonly appId: string
  readonly registry?: string
  readonly registryToken?: string
  readonly untilCaughtUp?: boolean
  readonly final?: boolean
  readonly position?: string
}

/** Gives the position that a file holds, and proves that the next can be kept there before anything is printed. */
function openPosition(file: string): string {
  try {
    const position = existsSync(file) ? readFileSync(file, 'utf8').trim() : ''
    if (position === '') replaceFile(file, '')
    return position
  } catch (error) {
    throw new PingmillError(`cannot keep the position in ${file}: ${causeOf(error)}; give another --position`)
  }
}

function tellOfMissed(message: string): void {
  console.error(`pingmill: ${message}`)
  process.exitCode = 1
}

export async function subscribeCommand(table: string, flags: SubscribeFlags): Promise<void> {
  const { appId, registry, registryToken, untilCaughtUp, final, position: file } = flags
  const after = file && openPosition(file)
  const stopping = new AbortController()
  void nextSignal().then((signal) => {
    stopping.abort(signal)
    if (untilCaughtUp) process.exitCode = exitCodeOf(signal)
    setTimeout(() => process.exit(exitCodeOf(signal)), STOP_PATIENCE_MS).unref()
  })
  const options = {
    ...connectionFrom(flags),
    appId,
    registry,
    registryToken,
    untilCaughtUp,
    final,
    after,
    onMissed: tellOfMissed,
    signal: stopping.signal,
  }
  for await (const records of readTable(table, options)) {
    await print(records.map(({ position, ...record }) => jsonLine(record)).join(''))
    if (file) replaceFile(file, records.at(-1)?.position as string)
  }
}
