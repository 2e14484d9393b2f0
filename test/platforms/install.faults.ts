// Each way to get pingmill, on each Node with the npm that it came with. npm 10 runs install scripts, and 11 does not.
import { existsSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { NODES, nodeBinary, unpacked } from '../../scripts/nodes.js'
import { tableDigests } from '../support/outputs.js'
import { packedCopy, shell, sourceCopy } from '../support/package.js'
import { scratch } from '../support/scratch.js'
import { available, realData } from '../support/skip.js'
import { HERE, pingmillOn } from './support/checks.js'

const TROUBLE = /EBADENGINE|gyp|> rocksdb@/

async function shellWith(version) {
  const npm = await unpacked('npm', Number.parseInt(version, 10) < 24 ? '10.9.4' : '11.19.1')
  const bin = scratch()
  symlinkSync(join(npm, 'bin/npm-cli.js'), join(bin, 'npm'))
  symlinkSync(join(npm, 'bin/npx-cli.js'), join(bin, 'npx'))
  // A compiler that is started fails the install.
  for (const compiler of ['cc', 'c++', 'gcc', 'g++', 'make']) symlinkSync('/bin/false', join(bin, compiler))
  const PATH = [bin, dirname(await nodeBinary(version)), process.env.PATH].join(delimiter)
  const variables = { PATH, npm_execpath: join(npm, 'bin/npm-cli.js'), npm_config_prefer_offline: 'true' }
  return (cwd, command) => shell(cwd, `${command} 2>&1`, variables)
}

async function pings() {
  const data = realData('the installed package on real pings')
  if (data) return join(data, 'derived/main_pings_with_meta.ndjson')
  const made = scratch()
  await pingmillOn(HERE, 'generate', made, '--clients', 50)
  return join(made, 'pings')
}

if (available(process.platform === 'linux', 'installing on each Node', 'this is not Linux')) {
  const [input, expected, repository] = [await pings(), scratch(), await sourceCopy()]
  await pingmillOn(HERE, 'run', input, '--out', expected, '--min-installs', 1)
  await shell(
    repository,
    'git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm all',
  )
  const sources = { 'a packed file': await packedCopy(), 'a git URL': `git+file://${repository}` }

  for (const version of NODES) {
    const sh = await shellWith(version)

    test(`npm start runs the demo in a new clone, on Node ${version}`, async () => {
      const clone = await sourceCopy()
      assert.not.match(await sh(clone, 'npm start -- --clients 300'), TROUBLE)
      assert.ok(existsSync(join(clone, 'demo-out/manifest.json')))
    })

    for (const [name, source] of Object.entries(sources)) {
      test(`installed from ${name} on Node ${version}, it makes the same tables`, async () => {
        const project = scratch()
        writeFileSync(join(project, 'package.json'), '{}')
        assert.not.match(await sh(project, `npm install --foreground-scripts --no-audit "${source}"`), TROUBLE)
        assert.not(existsSync(join(project, 'node_modules/rocksdb')))
        await sh(project, `node_modules/.bin/pingmill run "${input}" --out out --min-installs 1`)
        assert.ok(Object.keys(tableDigests(expected)).length > 0)
        assert.equal(tableDigests(join(project, 'out')), tableDigests(expected))
      })
    }
  }
}

test.run()
