// A user who installed the package has only its files, so the manual and the messages may point at no others.
import { cpSync, existsSync, readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../src/util/files.js'
import { shell } from './support/package.js'
import { textOf } from './support/pages.js'
import { scratch } from './support/scratch.js'

/** Some npms run `prepare` even in a dry run with --ignore-scripts, so this packs a copy that has no scripts and no build. */
async function packedFiles() {
  const [copy, manifest] = [scratch(), JSON.parse(textOf('package.json'))]
  for (const path of ['README.md', ...manifest.files.filter((name) => name !== 'dist')])
    cpSync(packageFile(path), join(copy, path), { recursive: true })
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }))
  const [{ files }] = Object.values(JSON.parse(await shell(copy, 'npm pack --dry-run --json')))
  return files.map(({ path }) => path)
}

const packed = await packedFiles()
const pages = packed.filter((path) => path.endsWith('.md'))
const isPacked = (path) => packed.some((file) => `${file}/`.startsWith(join(path, '/')))
const proseOf = (page) => textOf(page).replace(/^```.*?^```/gms, '')

const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w\- ]/g, '')
    .replaceAll(' ', '-')
const anchorsOf = (page) => [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) => anchorOf(heading))

/** Of the `references`, those that lead to no packed file or to no heading in it. */
function broken(references) {
  assert.ok(references.length > 0)
  return references
    .filter(({ path, anchor }) => !isPacked(path) || (anchor && !anchorsOf(path).includes(anchor)))
    .map(({ from, path, anchor }) => `${from} names ${path}${anchor ? `#${anchor}` : ''}`)
}

/** Each match of `pattern` in the `files`, as its named groups and the file that it is `from`. */
const found = (files, pattern, read = textOf) =>
  files.flatMap((from) => [...read(from).matchAll(pattern)].map(({ groups }) => ({ from, ...groups })))

const links = found(pages, /\]\((?!https?:)(?<path>[^)#]*)#?(?<anchor>[^)]*)\)/g, proseOf).map((link) => ({
  ...link,
  path: link.path ? join(dirname(link.from), link.path) : link.from,
}))

test('every link leads to a file of the package, and to a heading if it names one', () => {
  assert.equal(broken(links), [])
})

test('the README links to every page', () => {
  const listed = links.filter(({ from }) => from === 'README.md').map(({ path }) => path)
  assert.equal(
    pages.filter((page) => page !== 'README.md' && !listed.includes(page)),
    [],
  )
})

test('every example that a page names is in the package', () => {
  assert.equal(broken(found(pages, /\b(?<path>examples\/[\w/.-]*\w)/g)), [])
})

test('every file of the repository that a page names without a link exists', () => {
  const named = found(pages, /`(?<path>(?:src|test|topologies|scripts|bench)\/[\w/.-]*)`/g)
  assert.ok(named.length > 0)
  assert.equal(
    named.filter(({ path }) => !existsSync(packageFile(path))),
    [],
  )
})

test('every page and heading that a message, a comment or an alert names is in the package', () => {
  const files = ['src', 'topologies', 'examples']
    .flatMap((folder) => readdirSync(packageFile(folder), { recursive: true }).map((name) => join(folder, name)))
    .filter((path) => /\.(ts|yml)$/.test(path))
  const named = found(files, /(?:"(?<heading>[^"\n]+)" in )?(?<path>docs\/[\w-]+\.md)#?(?<anchor>[\w-]*)/g)
  assert.equal(
    broken(named.map(({ heading, ...rest }) => (heading ? { ...rest, anchor: anchorOf(heading) } : rest))),
    [],
  )
})

test.run()
