// Builds dist/. `--package` adds the type declarations that an installed package needs.
import { execSync } from 'node:child_process'
import {
  chmodSync,
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { basename, join } from 'node:path'
import { setFlagsFromString } from 'node:v8'
import { Script } from 'node:vm'
import { build } from 'esbuild'
import { unpackRocksdb } from './rocksdb.js'

const filesUnder = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name))
const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0

/** Each src/kernels/NAME/index.ts becomes dist/kernels/NAME.wasm. */
async function compileKernel(name) {
  const folder = join('src/kernels', name)
  const binary = `dist/kernels/${name}.wasm`
  if (modifiedAt(binary) > Math.max(...filesUnder(folder).map(modifiedAt))) return
  const { main } = await import('assemblyscript/asc')
  const flags = ['-O3', '--enable', 'simd', '--runtime', 'stub', '--noAssert', '--use', 'abort=']
  const config = join(folder, 'asconfig.json')
  if (existsSync(config)) flags.push('--config', config)
  const { error } = await main([join(folder, 'index.ts'), '--outFile', binary, ...flags], { stderr: process.stderr })
  if (error) throw error
}

function licenceOf(name) {
  const folder = join('node_modules', name)
  const file = readdirSync(folder).find((entry) => /^license$/i.test(entry))
  return readFileSync(join(folder, file), 'utf8').replaceAll('\r', '')
}

/** These are only ES modules, which Node 20.11 cannot require. */
const BUNDLED = ['hyparquet', 'hyparquet-writer', 'p-limit', 'yocto-queue']

/** Only libzstd is taken from zstddec. Its wrapper cannot wait for input, and does not look for errors. */
function extractZstd() {
  const [base64] = /AGFzbQ[\w+/=]+/.exec(readFileSync('node_modules/zstddec/dist/zstddec-stream.mjs', 'utf8'))
  writeFileSync('dist/kernels/zstd.wasm', base64, 'base64')
  writeFileSync('dist/kernels/zstd.LICENSE.txt', licenceOf('zstddec'))
}

const FOR_NODE = { bundle: true, platform: 'node', target: 'node20' }

/** Split, so that a program loads only the packages that it uses. */
async function bundleLibrary() {
  rmSync('dist/chunks', { recursive: true, force: true })
  await build({
    ...FOR_NODE,
    entryPoints: ['src/index.ts'],
    outdir: 'dist',
    format: 'esm',
    packages: 'external',
    chunkNames: 'chunks/[name]-[hash]',
    splitting: true,
  })
}

/** Compiles every function of a bundle now, and puts launcher.cjs in front of it. */
function precompile(program) {
  const filename = `dist/${program}.bundle.cjs`
  const source = readFileSync(filename, 'utf8')
  setFlagsFromString('--no-lazy')
  const script = new Script(source, { filename })
  // Bytecode records V8's flags, and is taken only under the same ones.
  setFlagsFromString('--lazy')
  const node = `${process.version}-${process.platform}-${process.arch}`
  writeFileSync(`dist/${program}.bundle.${node}.bytecode`, script.createCachedData())
  copyFileSync('scripts/launcher.cjs', `dist/${program}.cjs`)
}

/** Other threads start after `tuneV8` has changed the flags, so they could not use bytecode. */
const PRECOMPILED = ['cli', 'workers/splits']

/**
 * The command and each thread are one CommonJS file, in which a module still runs only when it is first imported.
 * Node's loader of ES modules would take a tenth of a two-second job.
 */
async function bundleProgram(program, entry) {
  const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
  const isPrecompiled = PRECOMPILED.includes(program)
  const licences = BUNDLED.map((name) => `/* This file may hold parts of ${name}.\n${licenceOf(name)}*/`).join('\n')
  await build({
    ...FOR_NODE,
    entryPoints: [entry],
    outfile: `dist/${program}${isPrecompiled ? '.bundle' : ''}.cjs`,
    format: 'cjs',
    define: { 'import.meta.url': '__filename' },
    external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
    // A script that the launcher runs has no `import()`, and is given `require`.
    supported: { 'dynamic-import': false },
    banner: { js: isPrecompiled ? '(function (require, __filename) {' : '' },
    footer: { js: isPrecompiled ? `})\n${licences}` : licences },
  })
  if (isPrecompiled) precompile(program)
}

async function bundlePrograms() {
  // V8 would take old bytecode for any source of the same length.
  for (const path of filesUnder('dist')) if (path.endsWith('.bytecode')) rmSync(path)
  const workers = filesUnder('src').filter((path) => path.endsWith('.worker.ts'))
  await Promise.all([
    bundleProgram('cli', 'src/cli/main.ts'),
    ...workers.map((path) => bundleProgram(`workers/${basename(path, '.worker.ts')}`, path)),
  ])
  chmodSync('dist/cli.cjs', 0o755)
}

/** The script and the style that the dashboard and report.html each hold. */
async function bundleForBrowser() {
  await build({
    entryPoints: ['src/apps/dashboard/browser/main.ts', 'src/apps/dashboard/browser/main.css'],
    outdir: 'dist/dashboard',
    bundle: true,
    minify: true,
    target: ['firefox128', 'chrome120', 'safari17'],
    footer: { js: `/* The charts are drawn by uPlot.\n${licenceOf('uplot')}*/` },
  })
}

const kernels = existsSync('src/kernels') ? readdirSync('src/kernels', { withFileTypes: true }) : []
for (const kernel of kernels) if (kernel.isDirectory()) await compileKernel(kernel.name)
if (modifiedAt('dist/rocksdb') < modifiedAt('scripts/rocksdb.js')) unpackRocksdb('dist/rocksdb')
extractZstd()
await Promise.all([bundleLibrary(), bundlePrograms(), bundleForBrowser()])
if (process.argv.includes('--package')) execSync('npx tsc', { stdio: ['ignore', 2, 2] })
