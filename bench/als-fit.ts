// Pingmill's side of als.ts: `als-fit.ts TASK TIMING`. The time includes merging equal lists and starting the threads.
import { readFileSync, writeFileSync } from 'node:fs'
import { ListsBuilder, populationOf } from '../src/apps/recommender/lists.js'
import { Pool } from '../src/apps/recommender/training/pool.js'

const [task, timing] = process.argv.slice(2)
const { factors, iterations, threads, lambda, addons, lists } = JSON.parse(readFileSync(task, 'utf8'))
const sets = new ListsBuilder()
for (const list of lists) sets.add(list)

const [started, cpuBefore] = [performance.now(), process.cpuUsage()]
const { rows, eigenvalues } = await Pool.use(threads, undefined, (pool) =>
  pool.fitAls(populationOf(sets.build(), addons), { factors, iterations, lambda, seed: 1 }),
)
const { user, system } = process.cpuUsage(cpuBefore)
const seconds = (performance.now() - started) / 1000

if (!rows.every(Number.isFinite) || eigenvalues.some((value) => value < 0.01)) throw new Error('the factors collapsed')
writeFileSync(timing, JSON.stringify({ seconds, cpuSeconds: (user + system) / 1e6 }))
