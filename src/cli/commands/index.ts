import type { Command } from 'commander'
import { registerDemo } from './demo.js'
import { registerDescribe } from './describe.js'
import { registerGenerate } from './generate.js'
import { registerRecommend } from './recommend.js'
import { registerRun } from './run.js'
import { registerServe } from './serve.js'
import { registerTrain } from './train.js'

/** Each declares its flags here and imports its work only when it runs, so that `--help` stays quick. */
export const COMMANDS: readonly ((program: Command) => void)[] = [
  registerDemo,
  registerRun,
  registerServe,
  registerTrain,
  registerRecommend,
  registerDescribe,
  registerGenerate,
]
