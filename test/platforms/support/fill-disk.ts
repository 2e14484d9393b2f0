// Fills the small disk that its argument names under a store, and makes room again. Prints the failure and what is stored.
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Store } from '../../../src/state/store.js'
import { eventually } from '../../support/eventually.js'

const [folder, filler] = ['store', 'filler'].map((name) => join(process.argv[2], name))
const store = await Store.open(folder, { isBrief: true })
await store.write([['before', Buffer.from('1')]])
try {
  writeFileSync(filler, Buffer.alloc(200 << 20))
} catch {}
await store.write([['failed', Buffer.alloc(8 << 20)]]).catch(({ message }) => console.log(message))
await store.reopen().catch(() => {})
rmSync(filler)
await eventually('the store opens', () =>
  store.reopen().then(
    () => true,
    () => false,
  ),
)
await store.write([['after', Buffer.from('1')]])
await store.close()

const reopened = await Store.open(folder)
const keys = ['before', 'failed', 'after']
const values = await reopened.getMany(keys)
console.log(keys.filter((_, at) => values[at]).join())
await reopened.close()
