// Builds dist/. `--package` adds the type declarations that an installed package needs.
import { execSync } from 'node:child_process'
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { basename, join } from 'node:path'
import { build } from 'esbuild'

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

/** Bundled because Node spends about a millisecond on each module file at every start of every thread. */
async function bundleForNode() {
  const workers = filesUnder('src').filter((path) => path.endsWith('.worker.ts'))
  rmSync('dist/chunks', { recursive: true, force: true })
  const common = { bundle: true, packages: 'external', platform: 'node', format: 'esm', target: 'node20' }
  await Promise.all([
    build({
      ...common,
      entryPoints: { index: 'src/index.ts', cli: 'src/cli/main.ts' },
      outdir: 'dist',
      chunkNames: 'chunks/[name]-[hash]',
      splitting: true,
    }),
    build({
      ...common,
      entryPoints: workers.map((path) => ({ in: path, out: basename(path, '.worker.ts') })),
      outdir: 'dist/workers',
    }),
  ])
  chmodSync('dist/cli.js', 0o755)
}

/** The script and the style that the dashboard and report.html each hold. */
async function bundleForBrowser() {
  const licence = readFileSync('node_modules/uplot/LICENSE', 'utf8').replaceAll('\r', '')
  await build({
    entryPoints: ['src/dashboard/browser/main.ts', 'src/dashboard/browser/main.css'],
    outdir: 'dist/dashboard',
    bundle: true,
    minify: true,
    target: ['firefox128', 'chrome120', 'safari17'],
    footer: { js: `/* The charts are drawn by uPlot.\n${licence}*/` },
  })
}

const kernels = existsSync('src/kernels') ? readdirSync('src/kernels', { withFileTypes: true }) : []
for (const kernel of kernels) if (kernel.isDirectory()) await compileKernel(kernel.name)
await Promise.all([bundleForNode(), bundleForBrowser()])
if (process.argv.includes('--package')) execSync('npx tsc', { stdio: ['ignore', 2, 2] })
