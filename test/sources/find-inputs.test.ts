import { symlinkSync } from 'node:fs'
import { join, relative } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { findInputs } from '../../src/sources/files/read-inputs.js'
import { PingmillError, UsageError } from '../../src/util/errors.js'
import { folderWith } from './reading.js'

const folderOf = (...names) => folderWith(Object.fromEntries(names.map((name) => [name, 'four'])))
const found = (folder, paths, exclude = []) => findInputs(paths, { exclude }).map(({ name }) => relative(folder, name))

test('a folder is read recursively in name order', () => {
  const folder = folderOf('b', 'a.json', 'a/z/1', 'a/10', 'a/9', 'C')
  assert.equal(found(folder, [folder]), ['C', 'a/10', 'a/9', 'a/z/1', 'a.json', 'b'])
  assert.is(findInputs([folder])[0].size, 4)
})

test('hidden files and markers are left out, unless they are named', () => {
  const folder = folderOf(
    '_SUCCESS',
    '.a.crc',
    '.git/x',
    '_temporary/0/part',
    'day_$folder$',
    'Thumbs.db',
    'lost+found/#12',
    'System Volume Information/tracking.log',
    '_1.json',
    'a',
  )
  assert.equal(found(folder, [folder]), ['_1.json', 'a'])
  assert.equal(found(folder, [join(folder, '.git'), join(folder, '_SUCCESS')]), ['.git/x', '_SUCCESS'])
})

test("the run's own output and state are left out, by whatever path they are reached", () => {
  const folder = folderOf('a', 'out/manifest.json', 'out/dead-letters/1', 'outside', 'state/LOG')
  symlinkSync(join(folder, 'state'), join(folder, 'link'))
  const exclude = [`${folder}/out/`, relative('.', join(folder, 'link')), 's3://bucket/prefix']
  assert.equal(found(folder, [folder], exclude), ['a', 'outside'])
  assert.throws(
    () => findInputs([folder], { exclude: [folder] }),
    (error) => error instanceof UsageError,
  )
})

test('a file is listed once, however often it is reached', () => {
  const folder = folderOf('a', 'b')
  symlinkSync(folder, join(folder, 'loop'))
  assert.equal(found(folder, [join(folder, 'b'), folder, folder]), ['b', 'a'])
  assert.equal(
    findInputs(['-', '-']).map(({ name, isStream }) => [name, isStream]),
    [['standard input', true]],
  )
})

test('a missing input is one clear error', () => {
  const missing = join(folderOf(), 'nothing')
  const isClear = (error) =>
    error instanceof PingmillError && error.message === `cannot read ${missing}: it does not exist`
  assert.throws(() => findInputs([missing]), isClear)
})

test.run()
