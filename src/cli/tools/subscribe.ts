import { readTable } from '../../runtime/kafka/tools/read-table.js'
import { type ConnectionFlags, connectionFrom } from '../kafka-flags.js'
import { exitCodeOf, nextSignal } from '../signals.js'
import { jsonLine, print } from './printing.js'

/** For the line that is being printed to end. A silent broker or a stalled reader is not waited for. */
const STOP_PATIENCE_MS = 1000

interface SubscribeFlags extends ConnectionFlags {
  readonly appId: string
  readonly registry?: string
  readonly untilCaughtUp?: boolean
}

export async function subscribeCommand(table: string, flags: SubscribeFlags): Promise<void> {
  const { appId, registry, untilCaughtUp } = flags
  const stopping = new AbortController()
  void nextSignal().then((signal) => {
    stopping.abort(signal)
    if (untilCaughtUp) process.exitCode = exitCodeOf(signal)
    setTimeout(() => process.exit(exitCodeOf(signal)), STOP_PATIENCE_MS).unref()
  })
  const options = { ...connectionFrom(flags), appId, registry, untilCaughtUp, signal: stopping.signal }
  for await (const records of readTable(table, options)) await print(records.map(jsonLine).join(''))
}
