import type { Command } from 'commander'
import { registerBackup, registerRestore } from './backup.js'
import { registerDeadLetters } from './dead-letters.js'
import { registerDemo } from './demo.js'
import { registerDescribe } from './describe.js'
import { registerDrop } from './drop.js'
import { registerGenerate } from './generate.js'
import { registerRebuild } from './rebuild.js'
import { registerRecommend } from './recommend.js'
import { registerReplay } from './replay.js'
import { registerReset } from './reset.js'
import { registerRun } from './run.js'
import { registerSend } from './send.js'
import { registerServe, registerView } from './serve.js'
import { registerAcknowledge, registerStatus } from './status.js'
import { registerSubscribe } from './subscribe.js'
import { registerTrain } from './train.js'

/** Every command is loaded for `--help`, so each imports heavy modules, or its part of ../actions/, only when it runs. */
export const COMMANDS: readonly ((program: Command) => void)[] = [
  registerDemo,
  registerRun,
  registerServe,
  registerView,
  registerReplay,
  registerSend,
  registerSubscribe,
  registerStatus,
  registerAcknowledge,
  registerRebuild,
  registerBackup,
  registerRestore,
  registerDrop,
  registerReset,
  registerDeadLetters,
  registerTrain,
  registerRecommend,
  registerDescribe,
  registerGenerate,
]
