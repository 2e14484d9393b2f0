import { readTable } from '../../runtime/kafka/tools/read-table.js'
import { type ConnectionFlags, connectionFrom } from '../kafka-flags.js'
import { jsonLine, print } from './printing.js'

interface SubscribeFlags extends ConnectionFlags {
  readonly appId: string
  readonly registry?: string
  readonly untilCaughtUp?: boolean
}

export async function subscribeCommand(table: string, flags: SubscribeFlags): Promise<void> {
  const { appId, registry, untilCaughtUp } = flags
  // A signal lets the line that is being printed end.
  const stopping = new AbortController()
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stopping.abort(signal))
  const options = { ...connectionFrom(flags), appId, registry, untilCaughtUp, signal: stopping.signal }
  for await (const records of readTable(table, options)) await print(records.map(jsonLine).join(''))
  if (untilCaughtUp && stopping.signal.aborted) process.exitCode = stopping.signal.reason === 'SIGINT' ? 130 : 143
}
