import type { Command } from 'commander'
import { createProgram } from '../../src/cli/program.js'

export const withDescendants = (command: Command): Command[] => [command, ...command.commands.flatMap(withDescendants)]
export const allCommands = (): Command[] => withDescendants(createProgram(() => {}))

export function helpOf(command: Command): string {
  let printed = ''
  command.configureOutput({ writeOut: (text) => (printed += text), getOutHelpWidth: () => 80 }).outputHelp()
  return printed
}

export function examplesOf(command: Command): string[][] {
  const [, examples = ''] = helpOf(command).split('\nExamples:\n')
  return [...examples.matchAll(/^ {2}pingmill (.*)/gm)].map(([, line]) => line.split(' '))
}
