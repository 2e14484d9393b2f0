import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import { NODES, nodeBinary } from '../../scripts/nodes.js'
import { packageFile } from '../../src/util/files.js'
import { available } from '../support/skip.js'
import { builtCopy, checkFullDisk, checkPlatform, checkStateHandedOn } from './support/checks.js'

if (available(process.platform === 'linux' && process.arch === 'x64', 'the other Nodes', 'this is not Linux x64')) {
  const root = builtCopy()
  symlinkSync(packageFile('node_modules'), join(root, 'node_modules'))
  const platforms = await Promise.all(
    NODES.map(async (version) => ({ name: `Node ${version}`, node: [await nodeBinary(version)], root })),
  )
  for (const platform of platforms) if (platform.name !== `Node ${process.versions.node}`) checkPlatform(test, platform)
  checkFullDisk(test, platforms.at(-1))

  test('a state passes from each Node to the next, and back to the oldest', async () => {
    await checkStateHandedOn([...platforms, platforms[0]])
  })
}

test.run()
