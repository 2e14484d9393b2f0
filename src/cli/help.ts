// What a command declares for its `--help`, and how that is laid out.
import { type Command, Help, type HelpConfiguration, Option } from 'commander'

/** Flags by the heading that they stand under. */
export type FlagGroups = Readonly<Record<string, readonly Option[]>>

/** What each command line is for, and its words after `pingmill`. */
type Examples = Readonly<Record<string, string>>

interface CommandHelp {
  /** Its line in the list of commands. */
  readonly summary: string
  readonly description: string
  /** The flags that most uses need. They are listed first. */
  readonly common: readonly Option[]
  readonly groups?: FlagGroups
  readonly examples: Examples
  /** Whether its parent alone means this command. */
  readonly isDefault?: boolean
}

export const COMMON_FLAGS = 'Common flags'

export const HELP_LAYOUT: HelpConfiguration = {
  subcommandTerm: (command) => command.name(),
  // Commander would add each flag's variable, and quote every default and choice.
  optionDescription: ({ description, mandatory, required: takesValue, defaultValue, defaultValueDescription }) => {
    if (mandatory) return `${description} (required)`
    if (!takesValue || defaultValue === undefined) return description
    return `${description} (default: ${defaultValueDescription ?? defaultValue})`
  },
}

export function flag<Value>(
  names: string,
  description: string,
  parse?: (text: string, earlier: Value) => Value,
): Option {
  const option = new Option(names, description)
  return parse ? option.argParser(parse) : option
}

export function variableOf(option: Option): string {
  return `PINGMILL_${option.name().toUpperCase().replaceAll('-', '_')}`
}

export function addFlags(command: Command, groups: FlagGroups): Command {
  for (const [heading, options] of Object.entries(groups)) {
    for (const option of options) command.addOption(option.helpGroup(`${heading}:`))
  }
  return command
}

/** Ends a command's help with its examples, and then a note. */
export function addExamples(command: Command, examples: Examples, note: string): Command {
  const lines = Object.entries(examples).flatMap(([purpose, words]) => [`  # ${purpose}`, `  pingmill ${words}`])
  return command.addHelpText('after', () => ['', 'Examples:', ...lines, '', new Help().boxWrap(note, 80)].join('\n'))
}

export function addCommand(parent: Command, name: string, help: CommandHelp): Command {
  const { summary, description, common, groups = {}, examples, isDefault } = help
  const command = parent.command(name, { isDefault }).summary(summary).description(description)
  const note = `Each flag can also come from the environment: ${common[0].long} from ${variableOf(common[0])}.`
  return addExamples(addFlags(command, { [COMMON_FLAGS]: common, ...groups }), examples, note)
}
