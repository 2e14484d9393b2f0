import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const root = mkdtempSync(join(tmpdir(), 'pingmill-test-'))
process.on('exit', () => rmSync(root, { recursive: true, force: true, maxRetries: 3 }))

/** A new empty folder, removed when the process ends. */
export const scratch = () => mkdtempSync(join(root, 'case-'))
