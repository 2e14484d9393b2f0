import { inspect } from 'node:util'
import { CommanderError } from 'commander'
import { withoutSecrets } from '../util/addresses.js'
import { causeOf, lacksMemory, PingmillError, UsageError } from '../util/errors.js'
import { createProgram } from './program.js'
import { exitOnSignals } from './signals.js'

/** Messages repeat what was given, Commander's above all, and a flag that is misspelt or refused may hold a password. */
function censored(message: string): string {
  const variables = Object.entries(process.env).flatMap(([name, value = '']) => (/^PINGMILL_/.test(name) ? value : []))
  return [...process.argv.map((argument) => argument.replace(/^--[\w-]+=/, '')), ...variables]
    .filter((given) => withoutSecrets(given) !== given)
    .reduce((text, given) => text.replaceAll(given, () => withoutSecrets(given)), message)
    .replace(/^(error: unknown option '[^=']*)=.*'/s, "$1'")
}

function exitCodeFor(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2
  const isExplained = error instanceof PingmillError || lacksMemory(error)
  console.error(censored(isExplained ? `pingmill: ${causeOf(error)}` : inspect(error)))
  return error instanceof UsageError ? 2 : 1
}

// The kernel drops a signal that a container's first process has no handler for.
if (process.pid === 1) exitOnSignals()
// Node's own `fetch` fails outside any caller's reach when its WebAssembly gets no memory.
process.on('uncaughtException', (error) => process.exit(exitCodeFor(error)))

const program = createProgram((message) => process.stderr.write(censored(message)))

// A command that waits for what can never come must not look like a success. Node gives this status to a top-level
// await that is left so, but the bundle is CommonJS, which has none.
const exitUnfinished = (): never => process.exit(13)
process.once('beforeExit', exitUnfinished)
program.parseAsync().then(
  () => process.off('beforeExit', exitUnfinished),
  (error) => process.exit(exitCodeFor(error)),
)
