import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import type { Topology } from '../api/topology.js'
import { causeOf, PingmillError } from '../util/errors.js'

/** Gives all that the package exports. It is passed in, since those exports include what loads topologies. */
export type LoadLibrary = () => Promise<object>

/** The default export of a TypeScript or JavaScript file: a topology, or a list of them. */
export async function importTopologies(file: string, loadLibrary: LoadLibrary): Promise<Topology[]> {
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
  if (typeof exported === 'object' && exported !== null) return [exported].flat() as Topology[]
  throw new PingmillError(`--topology ${file} exports no topology; end it with export default defineTopology({ ... })`)
}
