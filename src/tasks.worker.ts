import { loadLibrary } from './run.js'
import { type Recipe, topologiesFrom } from './setup/topologies.js'
import { threadJobs } from './tasks/thread-jobs.js'
import { serveJobs } from './util/worker-pool.js'

// A job often waits for the main thread, and another runs meanwhile.
serveJobs(async (recipe: Recipe) => threadJobs(await topologiesFrom(recipe, loadLibrary)), Number.POSITIVE_INFINITY)
