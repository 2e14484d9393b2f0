import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

const root = dirname(createRequire(import.meta.url).resolve('pingmill/package.json'))

/** A path inside this package, the same whether the caller runs from source or from the bundle. */
export function packageFile(path: string): string {
  return join(root, path)
}
