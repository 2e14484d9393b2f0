import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Store } from '../../src/state/store.js'
import { scratch } from '../support/scratch.js'

const KEYS = Array.from({ length: 12 }, (_, n) => `key${n}`)
/** Larger than a third of a block of the log, so that damage to one block leaves later writes whole. */
const VALUE = Buffer.alloc(12_000, 'v')

const named = (folder, pattern) =>
  readdirSync(folder)
    .filter((name) => pattern.test(name))
    .map((name) => join(folder, name))
const logOf = (folder) =>
  named(folder, /^\d+\.log$/)
    .sort()
    .at(-1)
const refusal = (folder, options = {}) =>
  Store.open(folder, options).then(
    (store) => store.close().then(() => 'it opened'),
    ({ message }) => message,
  )

function copyOf(folder) {
  const copy = scratch()
  cpSync(folder, copy, { recursive: true })
  return copy
}

/** The files as a kill would leave them after a write for each key, of which the first `synced` were synced. */
async function killedAfterWrites(synced = KEYS.length, options = {}) {
  const folder = scratch()
  const store = await Store.open(folder, options)
  for (const [at, key] of KEYS.entries()) await store.write([[key, VALUE]], { sync: at < synced })
  const copy = copyOf(folder)
  await store.close()
  return copy
}

function flipBit(path, share) {
  const bytes = readFileSync(path)
  bytes[Math.floor(bytes.length * share)] ^= 4
  writeFileSync(path, bytes)
}

async function keysHeld(folder, options = {}) {
  const store = await Store.open(folder, options)
  const values = await store.getMany(KEYS)
  await store.write([['later', VALUE]])
  await store.close()
  return KEYS.filter((_, at) => values[at]?.equals(VALUE))
}

test('a store whose log was deleted is refused, to readers and writers, until the loss is accepted', async () => {
  const folder = await killedAfterWrites()
  rmSync(logOf(folder))
  for (const readOnly of [true, false, false]) {
    assert.match(
      await refusal(folder, { readOnly }),
      /^the state in .* committed 12 writes and lacks write 1,.*--state/,
    )
  }
  rmSync((await refusal(folder)).match(/delete (\S+)\)$/)[1])
  assert.equal(await keysHeld(folder), [])
  assert.is(await refusal(folder), 'it opened')
})

test('a bit flipped anywhere in the log, or a log cut short, is refused', async () => {
  const whole = await killedAfterWrites()
  for (const share of [0, 0.1, 0.3, 0.5, 0.7, 0.99]) {
    const [flipped, cut] = [copyOf(whole), copyOf(whole)]
    flipBit(logOf(flipped), share)
    truncateSync(logOf(cut), Math.floor(statSync(logOf(cut)).size * share))
    for (const folder of [flipped, cut]) assert.match(await refusal(folder), /is damaged/, `at ${share}`)
  }
})

test('without its CURRENT file a store is refused, and its other files stay', async () => {
  const folder = await killedAfterWrites()
  await keysHeld(folder)
  rmSync(join(folder, 'CURRENT'))
  const files = readdirSync(folder)
  assert.match(await refusal(folder), /is damaged/)
  assert.equal(readdirSync(folder), files)
})

test('a deleted or corrupted table file is an error, and never a shorter scan', async () => {
  const whole = await killedAfterWrites()
  await keysHeld(whole)
  const read = async (folder) => {
    const store = await Store.open(folder)
    try {
      for await (const _ of store.scan({ from: 'key', until: 'kez' }));
    } finally {
      await store.close()
    }
  }
  for (const damage of [rmSync, (path) => flipBit(path, 0.3)]) {
    const folder = copyOf(whole)
    damage(named(folder, /\.(sst|blob)$/).sort((a, b) => statSync(b).size - statSync(a).size)[0])
    assert.match(await read(folder).then(String, ({ message }) => message), /^(cannot (open|read) )?the state in /)
  }
})

test('what a power cut can leave opens: unsynced writes lost or torn, and COMMITTED old, empty or zeroed', async () => {
  const whole = await killedAfterWrites(4)
  const damages = [
    (folder) => truncateSync(logOf(folder), Math.floor(statSync(logOf(folder)).size * 0.4)),
    (folder) => flipBit(logOf(folder), 0.55),
    ...['0000000000000002\n', '', '\0'.repeat(17)].map(
      (text) => (folder) => writeFileSync(join(folder, 'COMMITTED'), text),
    ),
  ]
  for (const damage of damages) {
    const folder = copyOf(whole)
    damage(folder)
    assert.equal((await keysHeld(folder)).slice(0, 4), KEYS.slice(0, 4))
    assert.is(await refusal(folder), 'it opened')
  }
})

test('a replica that lost writes holds only those before the first that it lost', async () => {
  const options = { isReplica: true }
  const whole = await killedAfterWrites(KEYS.length, options)
  const [lagging, holed] = [copyOf(whole), copyOf(whole)]
  truncateSync(logOf(lagging), Math.floor(statSync(logOf(lagging)).size * 0.55))
  assert.equal(await keysHeld(lagging, options), KEYS.slice(0, 6))
  flipBit(logOf(holed), 0.3)
  const held = await keysHeld(holed, options)
  assert.equal(held, KEYS.slice(0, Math.min(held.length, 3)))
})

test.run()
