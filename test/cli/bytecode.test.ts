import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { pingmill } from '../support/cli.js'
import { scratch } from '../support/scratch.js'

const probe = join(scratch(), 'probe.cjs')
writeFileSync(
  probe,
  `const vm = require('node:vm')
  vm.Script = class extends vm.Script {
    runInThisContext() {
      console.error(this.cachedDataRejected === false ? 'bytecode' : 'source')
      return super.runInThisContext()
    }
  }`,
)

async function startsFrom(nodeOptions) {
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(probe)} ${nodeOptions}` }
  const { status, stdout, stderr } = await pingmill(['--help'], { env })
  assert.is(status, 0, stderr)
  assert.match(stdout, 'Usage: pingmill')
  return stderr.trim()
}

test('the command starts from the bytecode that the build made', async () => {
  assert.is(await startsFrom(''), 'bytecode')
})

test('under V8 flags that the bytecode was not made for, it starts from the source', async () => {
  assert.is(await startsFrom('--stack-trace-limit=20'), 'source')
})

test.run()
