import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../src/util/files.js'
import { packedCopy, shell } from './support/package.js'
import { scratch } from './support/scratch.js'
import { realData } from './support/skip.js'

const project = scratch()
writeFileSync(join(project, 'package.json'), '{ "type": "module" }')
await shell(project, `npm install --ignore-scripts --prefer-offline --no-audit --no-fund "${await packedCopy()}" uvu`)
const page = readFileSync(packageFile('docs/topologies.md'), 'utf8')
const [, copyExamples] = /`(cp -r .*?)`/.exec(page)
await shell(project, copyExamples)

test('the installed command runs the demo', async () => {
  assert.match(await shell(project, 'npx pingmill demo --clients 500'), /report\.html/)
  assert.ok(existsSync(join(project, 'demo-out/manifest.json')))
})

test("the example's test passes against the installed package", async () => {
  assert.match(await shell(project, 'npx jiti examples/active-clients.test.ts'), /Passed: +2/)
})

test('the examples and the code in the docs type-check against the installed package', async () => {
  const blocks = [...page.matchAll(/```ts\n(.*?)```/gs)]
  for (const [at, [, code]] of blocks.entries()) writeFileSync(join(project, `doc-${at}.ts`), code)
  const flags = `--noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node --typeRoots "${packageFile('node_modules/@types')}"`
  await shell(project, `"${packageFile('node_modules/.bin/tsc')}" ${flags} $(ls examples/*.ts | grep -v test) doc-*.ts`)

  const ping = {
    type: 'main',
    id: '1',
    clientId: 'c',
    creationDate: '2026-01-05T10:00:00Z',
    application: { name: 'Firefox', version: '146.0' },
    payload: { info: { subsessionLength: 60 } },
  }
  writeFileSync(join(project, 'ping.json'), JSON.stringify(ping))
  await shell(project, 'npx pingmill run ping.json --out own --topology doc-0.ts')
  assert.is(
    readFileSync(join(project, 'own/sessions/20260105.csv'), 'utf8'),
    'day,version,dau,mau,seconds_p50,seconds_p95\n2026-01-05,146.0,1,1,60,60\n',
  )
})

const data = realData('the example on real Glean pings')
if (data) {
  test("the example counts a real Firefox's baseline pings", async () => {
    await shell(
      project,
      `npx pingmill run "${data}/firefox-153/requests.ndjson" --out real --topology examples/active-clients.ts`,
    )
    assert.is(readFileSync(join(project, 'real/daily-active/20261220.csv'), 'utf8'), 'channel,n_clients\nesr,1\n')
  })
}

test.run()
