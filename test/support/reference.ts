import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import * as assert from 'uvu/assert'
import { packageFile } from '../../src/util/files.js'
import { hasPython, python } from './python.js'
import { scratch } from './scratch.js'
import { available } from './skip.js'

/** Whether `what` can run, having said so if it cannot. */
export const referenceAvailable = (what) =>
  available(hasPython('pyarrow', 'tomllib'), what, 'it needs Python 3.11 or later with pyarrow')

/** The flags, for pingmill and for the reference alike, that go with a generated corpus. */
export function tableFlags({ amo, releases }, minInstalls = 20) {
  return [...(amo ? ['--amo', amo] : []), ...(releases ? ['--releases', releases] : []), '--min-installs', minInstalls]
}

/** What the independent reference makes of the files and folders `inputs`: `{ file, counts, churn, locale, ... }`. */
export async function expectedFor(inputs, flags = []) {
  const file = join(scratch(), 'expected.json')
  writeFileSync(file, await python(packageFile('test/reference/expected.py'), ...inputs, ...flags))
  return { file, ...JSON.parse(readFileSync(file, 'utf8')) }
}

/** The first difference in each table of the folder `out`, or in those named by `only`. Empty when all agree. */
export async function differences(expected, out, only) {
  try {
    await python(packageFile('test/reference/compare.py'), expected.file, out, ...(only ? ['--only', only] : []))
    return ''
  } catch (error) {
    return error.stdout || error.message
  }
}

export async function assertTablesAgree(expected, out, only) {
  assert.is(await differences(expected, out, only), '')
}

export function assertCountsAgree(expected, { read, accepted, duplicates, ignored, rejected }) {
  assert.equal({ read, accepted, duplicates, ignored, rejected }, expected.counts)
}
