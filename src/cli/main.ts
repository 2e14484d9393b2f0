#!/usr/bin/env node
import { readFileSync } from 'node:fs'
import { Command, CommanderError } from 'commander'
import { PingmillError, UsageError } from '../errors.js'
import { packageFile } from '../package-files.js'
import { COMMANDS } from './commands/index.js'

function exitCodeFor(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2
  console.error(error instanceof PingmillError ? `pingmill: ${error.message}` : error)
  return error instanceof UsageError ? 2 : 1
}

const { version, description } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8'))
const program = new Command('pingmill').description(description).version(version).exitOverride()
for (const register of COMMANDS) register(program)
for (const option of program.commands.flatMap((command) => command.options)) {
  const variable = `PINGMILL_${option.name().toUpperCase().replaceAll('-', '_')}`
  // Commander takes any value, even "false", to turn a switch on.
  const meansUnset = option.isBoolean() ? /^\s*(0|false|no|off)?\s*$/i : /^\s*$/
  if (meansUnset.test(process.env[variable] ?? '')) delete process.env[variable]
  option.env(variable)
}

try {
  await program.parseAsync()
} catch (error) {
  process.exit(exitCodeFor(error))
}
