import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { delimiter, dirname } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { NEWEST_LTS, nodeBinary } from '../../scripts/nodes.js'
import { tableDigests } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'
import { builtCopy, checkFullDisk, checkPlatform, checkStateHandedOn, HERE, pingmillOn } from './support/checks.js'

const LIBRARIES = '/usr/aarch64-linux-gnu'
const canEmulate = !spawnSync('qemu-aarch64', ['--version']).error && existsSync(`${LIBRARIES}/lib/libatomic.so.1`)

if (available(canEmulate, 'Linux arm64', 'it needs qemu-user, libstdc++6-arm64-cross and libatomic1-arm64-cross')) {
  // npm leaves out an optional dependency that asks for a newer Node than the one that npm runs on.
  const env = { ...process.env, PATH: dirname(await nodeBinary(NEWEST_LTS)) + delimiter + process.env.PATH }
  const install = (root, ...args) =>
    execFileSync('npm', [...args, '--omit=dev', '--ignore-scripts', '--prefer-offline', '--no-audit'], {
      cwd: root,
      env,
    })
  const node = ['qemu-aarch64', '-L', LIBRARIES, await nodeBinary(NEWEST_LTS, 'arm64')]
  const arm = { name: 'Linux arm64', node, root: builtCopy() }
  install(arm.root, 'ci', '--cpu=arm64')
  checkPlatform(test, arm)
  checkFullDisk(test, arm)

  test('a state goes from x64 to ARM, and comes back with the package that the refusal names', async () => {
    const { input, state, out } = await checkStateHandedOn([HERE, arm])
    const [x64, again] = [{ ...HERE, root: builtCopy() }, scratch()]
    install(x64.root, 'ci')
    const run = () => pingmillOn(x64, 'run', input, '--state', state, '--out', again)
    const refusal = await run().then(String, ({ message }) => message)
    install(x64.root, 'install', refusal.match(/^pingmill: .* written on ARM .* npm install (\S+)$/m)[1])
    await run()
    assert.equal(tableDigests(again), tableDigests(out))
  })
}

test.run()
