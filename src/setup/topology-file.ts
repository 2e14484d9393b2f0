import { createHash } from 'node:crypto'
import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { resolve } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import type { Jiti } from 'jiti'
import type { Topology } from '../api/topology.js'
import { causeOf, PingmillError } from '../util/errors.js'

/** Gives all that the package exports. It is passed in, since those exports include what loads topologies. */
export type LoadLibrary = () => Promise<object>

export interface TopologyFile {
  readonly topologies: readonly Topology[]
  /** Changes when the file is edited, or a local file that it imports. */
  readonly digest: string
}

/** It also finds an import in a comment, which at worst costs one recomputation. */
const IMPORT = /\b(?:from|import|require)\s*\(?\s*(['"`])([^'"`\n]+)\1/g

function localFile(loader: Jiti, specifier: string, importer: string): string | undefined {
  if (specifier === 'pingmill') return undefined
  const url = loader.esmResolve(specifier, { parentURL: pathToFileURL(importer), try: true })
  if (!url?.startsWith('file:')) return undefined
  const path = fileURLToPath(url)
  const isPackage = !/^[./#]/.test(specifier) && /[\\/]node_modules[\\/]/.test(path)
  return isPackage || !existsSync(path) ? undefined : realpathSync(path)
}

/** It leaves out paths and line endings, so that copies on two machines agree. */
function digestOfCode(loader: Jiti, file: string): string {
  const hash = createHash('sha256')
  const files = new Set([realpathSync(file)])
  for (const path of files) {
    const text = readFileSync(path, 'utf8').replaceAll('\r\n', '\n')
    hash.update(`${text.length}\n${text}`)
    for (const [, , specifier] of text.matchAll(IMPORT)) files.add(localFile(loader, specifier, path) ?? path)
  }
  return hash.digest('hex')
}

/** The topology, with its code among the settings that its tables and its outputs depend on. */
export function dependingOn(digest: string, topology: Topology): Topology {
  const depending = <Part extends { readonly dependsOn?: unknown }>(part: Part, more = {}): Part =>
    Object.assign(Object.create(Object.getPrototypeOf(part)), part, { dependsOn: [part.dependsOn, digest] }, more)
  return depending(topology, { outputs: topology.outputs?.map((output) => depending(output)) })
}

/** The default export of a TypeScript or JavaScript file: a topology, or a list of them. */
export async function importTopologies(file: string, loadLibrary: LoadLibrary): Promise<TopologyFile> {
  if (!existsSync(file)) throw new PingmillError(`cannot load --topology ${file}: it does not exist`)
  const [{ createJiti }, pingmill] = await Promise.all([import('jiti'), loadLibrary()])
  // The file gets this very pingmill, whether or not one is installed beside it.
  const loader = createJiti(import.meta.url, { virtualModules: { pingmill }, fsCache: false, interopDefault: false })
  let exported: unknown
  try {
    const module = await loader.import<{ default?: unknown }>(resolve(file))
    exported = module.default ?? ('fold' in module || Array.isArray(module) ? module : undefined)
  } catch (error) {
    throw new PingmillError(`cannot load --topology ${file}: ${causeOf(error).replace(/\s*\n\s*/g, ' ')}`)
  }
  if (typeof exported === 'object' && exported !== null)
    return { topologies: [exported].flat() as Topology[], digest: digestOfCode(loader, file) }
  throw new PingmillError(`--topology ${file} exports no topology; end it with export default defineTopology({ ... })`)
}
