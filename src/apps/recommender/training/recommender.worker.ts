import { serveJobs } from '../../../util/worker-pool.js'
import { JOBS } from './jobs.js'

serveJobs(() => JOBS)
