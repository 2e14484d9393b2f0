// Runs every *.test.ts under test/ and examples/, or those whose path holds an argument, each in its own process.
// With --faults it runs the long *.faults.ts instead.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import { preparePython } from '../scripts/python.js'

const FILE_TIMEOUT_MS = (process.argv.includes('--faults') ? 40 : 10) * 60_000
const FILES_AT_ONCE = 2

const suffix = process.argv.includes('--faults') ? '.faults.ts' : '.test.ts'
const filters = process.argv.slice(2).filter((part) => part !== '--faults')
const queue = ['test', 'examples']
  .filter(existsSync)
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, String(name))))
  .filter((path) => path.endsWith(suffix) && (filters.length === 0 || filters.some((part) => path.includes(part))))
  .sort()
const totals = { passed: 0, failed: 0, skipped: 0 }

async function runFile(path) {
  const started = Date.now()
  const child = spawn(process.execPath, ['--import', 'tsx', path], { timeout: FILE_TIMEOUT_MS })
  let printed = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (bytes) => (printed += bytes))
  const [status] = await once(child, 'close')

  const output = stripVTControlCharacters(printed)
  const reported = (label) => Number(output.match(new RegExp(`^\\s*${label}:\\s+(\\d+)`, 'm'))?.[1] ?? 0)
  const skips = output.match(/^SKIPPED .*/gm) ?? []
  const passed = reported('Passed')
  const broken = status !== 0 || passed + skips.length === 0
  const failed = Math.max(reported('Total') - passed, Number(broken))
  totals.passed += passed
  totals.failed += failed
  totals.skipped += skips.length
  console.log(`${failed ? 'FAIL' : 'ok  '} ${path} (${passed} in ${((Date.now() - started) / 1000).toFixed(1)} s)`)
  if (failed) console.log(output)
  else for (const skip of skips) console.log(`     ${skip}`)
}

preparePython()
await Promise.all(
  Array.from({ length: FILES_AT_ONCE }, async () => {
    while (queue.length > 0) await runFile(queue.shift())
  }),
)
console.log(`${totals.passed} passed, ${totals.failed} failed${totals.skipped ? `, ${totals.skipped} skipped` : ''}`)
process.exitCode = totals.failed > 0 || totals.passed === 0 ? 1 : 0
