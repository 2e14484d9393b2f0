import { spawnSync } from 'node:child_process'
import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { loadLibrary } from '../src/run.js'
import { packageFile } from '../src/util/files.js'
import { scratch } from './support/scratch.js'

function faultsIn(files) {
  const root = scratch()
  for (const [path, text] of Object.entries({ 'topologies/a.ts': '', ...files })) {
    mkdirSync(dirname(join(root, path)), { recursive: true })
    writeFileSync(join(root, path), text)
  }
  const { status, stderr } = spawnSync(process.execPath, [packageFile('scripts/check-imports.js'), root])
  return status === 0 ? '' : String(stderr)
}

test('a layer may import those below it', () => {
  assert.is(faultsIn({ 'src/engine/a.ts': "import { b } from '../util/b.js'" }), '')
})

test('the linter refuses an import from above, however it is written', () => {
  const refused = {
    'src/engine/a.ts': "import type { B } from '../tasks/b.js'",
    'src/runtime/embedded/a.ts': "await import('../../apps/dashboard/report.js')",
    'src/runtime/kafka/a.ts': "export { b } from '../embedded/runtime.js'",
    'src/test-driver.ts': "import { run } from './run.js'",
    'src/kafka-client/a.ts': "import { days } from '../api/period.js'",
    'src/sinks/a.ts': "import { Kafka } from 'kafkajs'",
    'topologies/a.ts': "import { run } from '../src/index.js'",
  }
  const faults = faultsIn(refused)
  for (const file of Object.keys(refused)) assert.match(faults, `${file} may not import`)
})

test('it refuses a circle, and a file in no layer', () => {
  const faults = faultsIn({
    'src/util/a.ts': "import './b.js'",
    'src/util/b.ts': "import type { A } from './a.js'",
    'src/stray.ts': '',
  })
  assert.match(faults, 'a circle: src/util/a.ts > src/util/b.ts > src/util/a.ts')
  assert.match(faults, 'src/stray.ts is in no layer')
})

test("a topology's file gets all that the package exports", async () => {
  assert.equal(await loadLibrary(), { ...(await import('../src/index.js')) })
})

test.run()
