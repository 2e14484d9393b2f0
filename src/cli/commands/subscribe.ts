import type { Command } from 'commander'
import { addConnectionFlags, appIdFlag, type ConnectionFlags, connectionFrom, registryFlag } from '../kafka-flags.js'
import { exitCodeOf, nextSignal } from '../signals.js'
import { jsonLine, print } from '../terminal.js'

/** How long a signal waits for the line that is being printed. A silent broker or a stalled reader is not waited for. */
const STOP_PATIENCE_MS = 1000

interface SubscribeFlags extends ConnectionFlags {
  readonly appId: string
  readonly registry?: string
  readonly untilCaughtUp?: boolean
}

async function subscribe(table: string, flags: SubscribeFlags): Promise<void> {
  const { readTable } = await import('../../runtime/kafka/tools/read-table.js')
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

export function registerSubscribe(program: Command): void {
  const command = program
    .command('subscribe')
    .description("print a table's topic as JSON lines, and follow it")
    .argument('<table>', 'such as churn, locale-addons or addon-okrs')
    .option('--until-caught-up', 'stop at the end of the topic')
  addConnectionFlags(command).addOption(appIdFlag()).addOption(registryFlag()).action(subscribe)
}
