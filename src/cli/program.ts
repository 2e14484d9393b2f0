// Every command is declared at each start, so a file of commands/ loads its part of actions/ only when it runs.
import { readFileSync } from 'node:fs'
import { Command, type Option } from 'commander'
import { packageFile } from '../util/files.js'
import { registerBackup, registerRestore } from './commands/backup.js'
import { registerDeadLetters } from './commands/dead-letters.js'
import { registerDescribe } from './commands/describe.js'
import { registerDemo, registerGenerate } from './commands/generate.js'
import { registerRebuild } from './commands/rebuild.js'
import { registerRecommend, registerTrain } from './commands/recommender.js'
import { registerDrop, registerReset } from './commands/remove.js'
import { registerReplay, registerRun } from './commands/run.js'
import { registerSend } from './commands/send.js'
import { registerServe, registerView } from './commands/serve.js'
import { registerAcknowledge, registerStatus } from './commands/status.js'
import { registerSubscribe } from './commands/subscribe.js'
import { addExamples, COMMON_FLAGS, flag, HELP_LAYOUT, variableOf } from './help.js'
import { print } from './terminal.js'

const COMMANDS: Readonly<Record<string, readonly ((program: Command) => void)[]>> = {
  'Try it': [registerDemo, registerGenerate],
  'Tables from files': [registerRun, registerView, registerDescribe],
  'Tables from live pings, with Kafka or without': [registerServe, registerSend, registerSubscribe, registerReplay],
  'Recommend add-ons': [registerTrain, registerRecommend],
  'See what went wrong': [registerStatus, registerAcknowledge, registerDeadLetters],
  'Look after the state': [registerBackup, registerRestore, registerRebuild, registerDrop, registerReset],
}

const DESCRIPTION =
  'pingmill turns pings, the JSON reports of usage that Firefox and applications built with Glean send, into tables: active users, returning users, events, add-ons and your own. Each ping counts exactly once.'

/** Every flag can also come from `PINGMILL_<FLAG>`. */
class PingmillCommand extends Command {
  override createCommand(name?: string): Command {
    return new PingmillCommand(name)
  }

  override addOption(option: Option): this {
    return super.addOption(withVariable(option))
  }
}

function withVariable(option: Option): Option {
  const variable = variableOf(option)
  // Commander takes any value, even "false", to turn a switch on.
  const meansUnset = option.isBoolean() ? /^\s*(0|false|no|off)?\s*$/i : /^\s*$/
  const value = process.env[variable] ?? ''
  // Kubernetes sets NAME_PORT=tcp://ADDRESS:PORT for every Service, and Docker for every link.
  const isServiceLink = variable.endsWith('_PORT') && /^(tcp|udp|sctp):\/\//.test(value)
  if (meansUnset.test(value) || isServiceLink) delete process.env[variable]
  return option.env(variable)
}

/** It throws a `CommanderError` in place of exiting. `writeError` is given what is wrong with a command line. */
export function createProgram(writeError: (message: string) => void): Command {
  const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8'))
  const program = new PingmillCommand('pingmill')
    .description(DESCRIPTION)
    .optionsGroup(`${COMMON_FLAGS}:`)
    .version(version, '-V, --version', 'print the version')
    .addHelpOption(flag('-h, --help', 'print this help'))
    .configureHelp(HELP_LAYOUT)
    .configureOutput({ writeOut: print, outputError: writeError })
    .exitOverride()
  for (const [heading, commands] of Object.entries(COMMANDS)) {
    program.commandsGroup(`${heading}:`)
    for (const register of commands) register(program)
  }
  program.commandsGroup('Help:').helpCommand('help [command]', "print a command's flags and examples")
  const examples = { 'See every table, on made-up pings': 'demo', 'Learn how to read pings of your own': 'run --help' }
  return addExamples(program, examples, `The manual is in ${packageFile('docs')}; commands.md is about these commands.`)
}
