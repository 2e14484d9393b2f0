import { constants } from 'node:os'

const SIGNALS = ['SIGINT', 'SIGTERM'] as const

/** The status that a shell gives to a process that died of the signal. */
export function exitCodeOf(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal]
}

let stopGently: ((signal: NodeJS.Signals) => void) | undefined

function onSignal(signal: NodeJS.Signals): void {
  if (!stopGently) process.exit(exitCodeOf(signal))
  stopGently(signal)
  stopGently = undefined
}

/** Every command is safe to end at any moment. Exiting, unlike dying of the signal, removes a temporary state. */
export function exitOnSignals(): void {
  for (const signal of SIGNALS) if (!process.listeners(signal).includes(onSignal)) process.on(signal, onSignal)
}

/** Leaves it to the caller to stop at the next signal. The one after that exits at once. */
export function nextSignal(): Promise<NodeJS.Signals> {
  exitOnSignals()
  return new Promise((resolve) => (stopGently = resolve))
}
