// All the heavy work of training, as functions whose arguments and results can cross between threads.
import { factorsOf, workOn } from '../als/fit.js'
import { type AlsSettings, createWorkspace, type Workspace } from '../als/workspace.js'
import { Kernel } from '../kernel.js'
import { narrowedTo, type Population } from '../lists.js'
import { countCoInstalls } from '../methods/co-installs.js'
import { fitEase } from '../methods/ease.js'
import { filesOf } from '../model-files.js'
import { rankedPopulation, sampleOf } from './splits.js'
import { runTrial, type Trial } from './trials.js'

const kernel = new Kernel()

export const JOBS = {
  rankedPopulation,
  narrowedTo,
  sampleOf,
  runTrial: (trial: Trial) => runTrial(kernel, trial),
  createWorkspace: (population: Population, settings: AlsSettings, threads: number) =>
    createWorkspace(new Kernel(), population, settings, threads),
  workOn: (space: Workspace, thread: number) => workOn(new Kernel(space.memory), space, thread),
  factorsOf,
  countCoInstalls,
  fitEase: (population: Population, lambda: number) => fitEase(kernel, population, lambda),
  filesOf,
}

export type Jobs = typeof JOBS
