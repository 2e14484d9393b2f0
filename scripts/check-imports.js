// Holds the layers of the source: each may import only what is listed for it, and no import may go round in a circle.
// It reads static imports, imports of types and import(). Give it another root to check that instead.
import { readdirSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'

const FOUNDATION = ['src/util', 'src/api']
const ENGINE = [...FOUNDATION, 'src/state', 'src/decode', 'src/engine']
const TASKS = [...ENGINE, 'src/sources', 'src/sinks', 'src/tasks']
const RUNTIMES = [...TASKS, 'src/runtime']
const PROGRAMS = [...RUNTIMES, 'src/kafka-client', 'src/setup', 'src/apps', 'topologies']

/** A file belongs to the longest of these paths that holds it. It may import its own, and what is listed. */
const ALLOWED = {
  'src/util': [],
  'src/kernels': [],
  'src/api': ['src/util'],
  topologies: ['src/api/index.ts'],
  'src/kafka-client': ['src/util', 'kafkajs'],
  'src/state': [...FOUNDATION, 'rocksdb', '@harperfast/rocksdb-js'],
  'src/decode': [...FOUNDATION, 'src/kernels'],
  'src/engine': ENGINE,
  'src/sources': [...FOUNDATION, 'src/state', 'src/decode', 'src/kernels'],
  'src/sinks': ENGINE,
  'src/tasks': TASKS,
  'src/runtime/common': TASKS,
  'src/runtime/embedded': [...TASKS, 'src/runtime/common'],
  'src/runtime/kafka': [...TASKS, 'src/runtime/common', 'src/kafka-client', '@kafkajs/confluent-schema-registry'],
  'src/setup': [...TASKS, 'src/runtime/common', 'topologies'],
  'src/apps': [...RUNTIMES, 'topologies'],
  'src/test-driver.ts': RUNTIMES,
  'src/run.ts': [...PROGRAMS, 'src/test-driver.ts'],
  'src/tasks.worker.ts': [...PROGRAMS, 'src/run.ts'],
  'src/index.ts': [...PROGRAMS, 'src/test-driver.ts', 'src/run.ts'],
  'src/cli': [...PROGRAMS, 'src/run.ts'],
}
/** Any other package may be imported anywhere. */
const CONFINED_PACKAGES = [
  'rocksdb',
  '@harperfast/rocksdb-js',
  'kafkajs',
  '@kafkajs/confluent-schema-registry',
  'pingmill',
]

const root = process.argv[2] ?? '.'
const isUnder = (path, place) => path === place || path.startsWith(`${place}/`)

function importsOf(file) {
  const found = readFileSync(`${root}/${file}`, 'utf8').matchAll(
    /(?:\bfrom |^import |\bimport\(\s*|\brequire\()'([^']+)'/gm,
  )
  return [...found].map(([, name]) =>
    name.startsWith('.') ? posix.join(posix.dirname(file), name).replace(/(\.js)?$/, '.ts') : name,
  )
}

const files = ['src', 'topologies'].flatMap((folder) =>
  readdirSync(`${root}/${folder}`, { recursive: true }).map((name) => `${folder}/${name.replaceAll('\\', '/')}`),
)
const graph = new Map(files.filter((file) => file.endsWith('.ts')).map((file) => [file, importsOf(file)]))
const faults = []

for (const [file, imports] of graph) {
  const [layer] = Object.keys(ALLOWED)
    .filter((place) => isUnder(file, place))
    .sort((a, b) => b.length - a.length)
  if (!layer) faults.push(`${file} is in no layer`)
  for (const target of layer ? imports : []) {
    const isConfined =
      /^(src|topologies|test|bench|scripts)\//.test(target) || CONFINED_PACKAGES.some((name) => isUnder(target, name))
    if (isConfined && ![layer, ...ALLOWED[layer]].some((place) => isUnder(target, place)))
      faults.push(`${file} may not import ${target}`)
  }
}

const cleared = new Set()
function findCircles(file, path) {
  if (path.includes(file)) faults.push(`a circle: ${[...path.slice(path.indexOf(file)), file].join(' > ')}`)
  if (path.includes(file) || cleared.has(file)) return
  for (const target of graph.get(file) ?? []) findCircles(target, [...path, file])
  cleared.add(file)
}
for (const file of graph.keys()) findCircles(file, [])

for (const fault of faults) console.error(`${fault}; see docs/architecture.md`)
process.exitCode = faults.length > 0 ? 1 : 0
