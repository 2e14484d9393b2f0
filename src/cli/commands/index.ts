import type { Command } from 'commander'
import { registerGenerate } from './generate.js'

/** Each declares its flags here and imports its work only when it runs, so that `--help` stays quick. */
export const COMMANDS: readonly ((program: Command) => void)[] = [registerGenerate]
