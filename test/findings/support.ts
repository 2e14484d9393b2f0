import { run } from '../../src/run.js'
import { linesFile } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

/** Runs over records, or over the path that `input` is. The result also has `out`, the notices and the hints. */
export async function runOver(input, options = {}) {
  const [out, notices] = [scratch(), []]
  const inputs = [typeof input === 'string' ? input : linesFile(input)]
  const result = await run({
    inputs,
    out,
    minInstalls: 1,
    threads: 1,
    onNotice: (line) => notices.push(line),
    ...options,
  })
  const hints = Object.fromEntries(result.outputs.map(({ name, whyEmpty }) => [name, whyEmpty]))
  return { ...result, out, notices, hints }
}
