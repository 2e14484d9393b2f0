import { readFileSync, watch } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generate } from '../../src/apps/generate/generate.js'
import { openDestinations } from '../../src/sinks/destination.js'
import { pingmill, startPingmill } from '../support/cli.js'
import { tableFlags } from '../support/reference.js'
import { s3Available, startS3 } from '../support/s3.js'
import { scratch } from '../support/scratch.js'
import { assertManifestIsTrue, contentsOf, pathsIn } from './support.js'

const corpus = await generate(scratch(), { clients: 200, days: 14 })
const runWith = (flags, amo = corpus.amo) => ['run', corpus.pings, ...tableFlags({ ...corpus, amo }, 5), ...flags]
const undisturbed = scratch()
assert.is((await pingmill(runWith(['--out', undisturbed]))).status, 0)

test('a run killed while it drafts and while it renames shows only whole files, and then ends like any other', async () => {
  const out = scratch()
  const args = runWith(['--out', out, '--state', join(scratch(), 'state')])
  const expected = contentsOf(undisturbed)
  for (const isSign of [(name) => /-20\.tmp$/.test(name), (name) => !name.endsWith('.tmp')]) {
    const { child, ended } = startPingmill(args)
    const watcher = watch(out, (_, name) => isSign(name) && child.kill('SIGKILL'))
    await ended
    watcher.close()
    for (const [path, text] of Object.entries(contentsOf(out)))
      assert.ok(path.endsWith('.tmp') || text === expected[path], path)
  }
  assert.is((await pingmill(args)).status, 0)
  assert.equal(contentsOf(out), expected)
  assertManifestIsTrue(out)
})

if (s3Available('run with S3')) {
  test('run reads --amo from a bucket, and writes there what it writes to a folder', async () => {
    const s3 = await startS3()
    try {
      Object.assign(process.env, s3.env)
      const url = `s3://${await s3.bucket()}`
      const [bucket] = await openDestinations([url])
      await bucket.put('amo.json', readFileSync(corpus.amo))
      const { status, stderr } = await pingmill(runWith(['--out', `${url}/tables`], `${url}/amo.json`))
      assert.is(status, 0, stderr)
      const found = {}
      for (const path of await pathsIn({ name: `${url}/tables` })) {
        found[path] = (await bucket.readBytes(`tables/${path}`)).toString('latin1')
      }
      assert.equal(found, contentsOf(undisturbed))
    } finally {
      await s3.stop()
    }
  })
}

test.run()
