import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import * as assert from 'uvu/assert'
import { pingmill } from '../../support/cli.js'
import { extension, mainPing } from '../../support/main-pings.js'
import { scratch } from '../../support/scratch.js'

/** Few factors and one split, where the test is not of the fit. */
export const QUICKLY = ['--factors', 4, '--folds', 1, '--threads', 1]

export async function succeeding(args, options = {}) {
  const result = await pingmill(args, options)
  assert.is(result.status, 0, result.stderr)
  return result
}

export function fileWith(content, name = 'file') {
  const path = join(scratch(), name)
  writeFileSync(path, content)
  return path
}

export function pingOf({ locale, addons }, client, at = '2017-01-10') {
  const entries = addons.map(({ id, name, foreign_install }) => [
    id,
    extension({ name, foreignInstall: foreign_install }),
  ])
  return JSON.stringify(mainPing(at, { client, locale, addons: Object.fromEntries(entries) }))
}

/** The state folder that `run` makes of these lines. */
export async function stateOf(lines) {
  const state = scratch()
  await succeeding(['run', fileWith(`${lines.join('\n')}\n`, 'pings.ndjson'), '--state', state, '--out', scratch()])
  return state
}
