// What must hold on every platform. A platform is `{ name, node, root }`: the command that starts its Node, and a built
// copy of this package with that platform's dependencies.
import { execFile, spawnSync } from 'node:child_process'
import { cpSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { buildSync } from 'esbuild'
import * as assert from 'uvu/assert'
import { packageFile } from '../../../src/util/files.js'
import { manifestOf, tableDigests } from '../../support/outputs.js'
import { scratch } from '../../support/scratch.js'
import { available } from '../../support/skip.js'

export const HERE = { name: 'this Node', node: [process.execPath], root: packageFile('.') }

export async function nodeOn({ node }, ...args) {
  const [command, ...rest] = [...node, ...args.map(String)]
  return promisify(execFile)(command, rest, { timeout: 300_000 }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`)
  })
}

export const pingmillOn = (platform, ...args) => nodeOn(platform, join(platform.root, 'dist/cli.cjs'), ...args)

export function builtCopy() {
  const root = scratch()
  for (const path of ['package.json', 'package-lock.json', '.npmrc', 'dist', 'schemas']) {
    cpSync(packageFile(path), join(root, path), { recursive: true })
  }
  return root
}

/** One file in the platform's copy, so that the platform needs no tsx. */
function bundled({ root }, path) {
  const outfile = join(root, `${path.replaceAll('/', '-')}.mjs`)
  buildSync({ entryPoints: [packageFile(path)], outfile, bundle: true, platform: 'node', format: 'esm' })
  return outfile
}

async function demoOn(platform) {
  const out = scratch()
  const { stderr } = await pingmillOn(platform, 'demo', '--clients', 300, '--out', out)
  assert.not.match(stderr, /warning|unrecognized|illegal/i)
  return manifestOf(out)
}

let expectedManifest: unknown

export function checkPlatform(test, platform) {
  test(`the demo gives the same manifest on ${platform.name}`, async () => {
    expectedManifest ??= await demoOn(HERE)
    assert.equal(await demoOn(platform), expectedManifest)
  })

  test(`the store's tests pass on ${platform.name}`, async () => {
    for (const path of ['test/state/store.test.ts', 'test/state/lost-writes.test.ts']) {
      assert.match((await nodeOn(platform, bundled(platform, path))).stdout, /Passed: +[1-9]/)
    }
  })

  test(`every dependency loads on ${platform.name}`, async () => {
    const { stdout } = await nodeOn(platform, bundled(platform, 'test/platforms/support/load-dependencies.ts'))
    assert.match(stdout, /loaded .*kafkajs/)
  })
}

export function checkFullDisk(test, platform) {
  const disk = scratch()
  // RocksDB goes on only once there is room for a write buffer, and allocates its log ahead.
  const mount = ['-rm', 'sh', '-c', 'mount -t tmpfs -o size=200m none "$0" && exec "$@"', disk]
  const canMount = spawnSync('unshare', [...mount, 'true']).status === 0
  if (!available(canMount, `a full disk on ${platform.name}`, 'unshare cannot mount a tmpfs')) return
  test(`a store goes on once a full disk has room, on ${platform.name}`, async () => {
    const program = bundled(platform, 'test/platforms/support/fill-disk.ts')
    const { stdout } = await nodeOn({ node: ['unshare', ...mount, ...platform.node] }, program, disk)
    assert.match(stdout, /^cannot write .* the disk is full.*\nbefore,after\n$/)
  })
}

/** Each platform in turn reads some more pings into one state. The tables must be those of a single run. */
export async function checkStateHandedOn(platforms) {
  const [made, input, state, out, atOnce] = Array.from({ length: 5 }, scratch)
  await pingmillOn(HERE, 'generate', made, '--clients', 100)
  const days = readdirSync(join(made, 'pings')).sort()
  const share = Math.ceil(days.length / platforms.length)
  for (const platform of platforms) {
    for (const day of days.splice(0, share)) cpSync(join(made, 'pings', day), join(input, day), { recursive: true })
    await pingmillOn(platform, 'run', input, '--state', state, '--out', out)
  }
  await pingmillOn(HERE, 'run', input, '--out', atOnce)
  assert.ok(Object.keys(tableDigests(out)).length > 0)
  assert.equal(tableDigests(out), tableDigests(atOnce))
  return { input, state, out }
}
