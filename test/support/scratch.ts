import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const root = mkdtempSync(join(tmpdir(), 'pingmill-test-'))
process.on('exit', () => rmSync(root, { recursive: true, force: true, maxRetries: 3 }))

// A test that fails never reaches its clean-up, and a service that it started on a folder would keep the file running.
// uvu sets the exit code once it has run and reported every test.
setInterval(() => process.exitCode && process.exit(), 200).unref()

/** A new empty folder, removed when the process ends. */
export const scratch = () => mkdtempSync(join(root, 'case-'))
