import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { keyOf, partsOf, under } from '../../src/state/keys.js'
import { Store } from '../../src/state/store.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'

async function keysIn(store, range) {
  const keys = []
  for await (const entries of store.scan(range)) keys.push(...entries.map(([key]) => key))
  return keys
}

test('a scan gives every key under a prefix once, in order, and none of a neighbour', async () => {
  const store = await Store.open(scratch())
  const own = Array.from({ length: 3000 }, (_, n) => keyOf(['a', String(n).padStart(4, '0')]))
  const neighbours = [keyOf(['a\u0000', 'x']), keyOf(['a\u0001']), keyOf(['ab'])]
  await store.write([...neighbours, ...own].reverse().map((key) => [key, Buffer.from(key)]))
  assert.equal(await keysIn(store, under(keyOf(['a']))), own)
  const alone = []
  for await (const keys of store.scanKeys(under(keyOf(['a'])))) alone.push(...keys)
  assert.equal(alone, own)
  await store.close()
})

test('a write is there after reopening, and null removes a key', async () => {
  const folder = scratch()
  const store = await Store.open(folder)
  await store.write(['kept', 'gone'].map((key) => [key, Buffer.from('1')]))
  await store.write([['gone', null]])
  await store.close()
  const reopened = await Store.open(folder)
  assert.equal(await reopened.getMany(['kept', 'gone']), [Buffer.from('1'), undefined])
  await reopened.close()
})

test('any texts survive as the parts of a key', () => {
  const part = fc.string({ unit: fc.constantFrom('\u0000', '\u0001', '\u0002', 'a') })
  fc.assert(
    fc.property(fc.array(part, { minLength: 1 }), (parts) => assert.equal(partsOf(keyOf(parts)), [...parts])),
    { seed: 1, numRuns: 2000 },
  )
})

if (
  available(spawnSync('prlimit', ['--version']).status === 0, 'the test of a failed write', 'prlimit is not installed')
) {
  test('no write follows a failed one, even once there is room, until the store is opened again', async () => {
    const limitFiles = (size) => assert.is(spawnSync('prlimit', [`--pid=${process.pid}`, `--fsize=${size}:`]).status, 0)
    const folder = scratch()
    const store = await Store.open(folder)
    const put = (key, bytes = 1) =>
      store.write([[key, Buffer.alloc(bytes)]]).then(
        () => 'written',
        () => 'refused',
      )
    assert.is(await put('before'), 'written')

    limitFiles(64 << 10)
    assert.is(await put('failed', 128 << 10).finally(() => limitFiles('unlimited')), 'refused')
    assert.is(await put('after the failure'), 'refused')

    if (existsSync(join(folder, 'ROCKSDB-JS'))) {
      // Harper's binding goes on within a process only after a full disk, which test/platforms tries.
      assert.match(await store.reopen().catch(({ message }) => message), /File too large; mend that and restart/)
      assert.ok(await store.get('before'))
      return store.close()
    }
    await store.reopen()
    assert.is(await put('after reopening'), 'written')
    await store.close()
    const reopened = await Store.open(folder)
    const found = await reopened.getMany(['before', 'after the failure', 'after reopening'])
    assert.equal(found.map(Boolean), [true, false, true])
    await reopened.close()
  })
}

test('long keys, empty values, large values and a reused buffer come back as they were put', async () => {
  const store = await Store.open(scratch())
  const long = keyOf(['é😀'.repeat(20_000)])
  const large = Buffer.alloc(3 << 20, 'xyz')
  await store.atomically((changes) => {
    const reused = Buffer.from('first')
    changes.put('reused', reused)
    reused.fill(0)
    changes.put('empty', Buffer.alloc(0))
    changes.put(long, large)
  })
  const [reused, empty, absent, found] = await store.getMany(['reused', 'empty', 'absent', long])
  assert.equal([String(reused), empty?.length, absent, found?.equals(large)], ['first', 0, undefined, true])
  assert.equal(await keysIn(store, under(long)), [long])
  assert.equal(await keysIn(store, { from: '\u0000', until: '\u{10ffff}' }), ['empty', 'reused', long])
  await store.close()
})

test('of two batches that were open at once, the later written wins, and one that throws writes nothing', async () => {
  const store = await Store.open(scratch())
  await store.atomically(async (changes) => {
    changes.put('key', Buffer.from('outer'))
    await store.write([['key', Buffer.from('inner')]])
  })
  const failing = store.atomically((changes) => {
    changes.remove('key')
    throw new Error('no')
  })
  assert.is(await failing.catch(({ message }) => message), 'no')
  assert.is(String(await store.get('key')), 'outer')
  await store.close()
})

test('a scan does not see what is written meanwhile, across flushes', async () => {
  const store = await Store.open(scratch(), { isBrief: true })
  const keys = Array.from({ length: 3000 }, (_, n) => keyOf(['a', String(n).padStart(4, '0')]))
  await store.write(keys.map((key) => [key, Buffer.alloc(1000, 1)]))
  let seen = 0
  for await (const entries of store.scan(under('a'))) {
    seen += entries.filter(([, value]) => value[0] === 1).length
    await store.write(keys.map((key) => [key, Buffer.alloc(1000, 2)]))
  }
  assert.is(seen, keys.length)
  assert.ok(store.sizeInBytes() > 0)
  await store.close()
})

test('a store has one writer, and a reader beside it sees what was written before it opened', async () => {
  const folder = scratch()
  const writer = await Store.open(folder)
  assert.match(await Store.open(folder).catch(({ message }) => message), /in use by another pingmill/)
  for (const text of ['one', 'two']) {
    await writer.write([['key', Buffer.from(text)]])
    const reader = await Store.open(folder, { readOnly: true })
    await writer.write([['key', null]])
    assert.is(String(await reader.get('key')), text)
    await reader.close()
  }
  await writer.close()
})

test.run()
