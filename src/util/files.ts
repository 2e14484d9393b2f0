import { close, fsync, mkdtempSync, open, renameSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { basename, dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { codeOf } from './errors.js'

const [openFile, syncFile, closeFile] = [promisify(open), promisify(fsync), promisify(close)]

const root = dirname(createRequire(import.meta.url).resolve('pingmill/package.json'))

/** A path inside this package, the same whether the caller runs from source or from the bundle. */
export function packageFile(path: string): string {
  return join(root, path)
}

/** A new or removed name survives a power cut only once its folder is synced. Windows cannot do that. */
export async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return
  const descriptor = await openFile(folder, 'r')
  try {
    await syncFile(descriptor)
  } catch (error) {
    if (codeOf(error) !== 'EINVAL' && codeOf(error) !== 'ENOTSUP') throw error
  } finally {
    await closeFile(descriptor)
  }
}

/** Puts a small file in place whole, and synced. Its draft's name starts with a dot. */
export function replaceFile(path: string, text: string): void {
  const draft = join(dirname(path), `.${basename(path)}`)
  writeFileSync(draft, text, { flush: true })
  renameSync(draft, path)
}

export interface TemporaryFolder {
  readonly path: string
  remove(): void
}

/** A new folder that lasts until `remove` is called or the process exits. */
export function temporaryFolder(prefix: string): TemporaryFolder {
  const path = mkdtempSync(join(tmpdir(), prefix))
  const remove = (): void => {
    process.off('exit', remove)
    rmSync(path, { recursive: true, force: true, maxRetries: 3 })
  }
  process.once('exit', remove)
  return { path, remove }
}
