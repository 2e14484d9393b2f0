import { randomBytes } from 'node:crypto'
import { readdir, rm, stat } from 'node:fs/promises'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { codeOf } from '../util/errors.js'

// A temporary file's name says who writes it, because several processes may share one output folder.
const HOST = hostname().replace(/\W/g, '_').slice(0, 64)
const NAME = /^\.pingmill-(\w*)-(\d+)-[0-9a-f]+-\d+\.tmp$/
const THREAD_ID = randomBytes(4).toString('hex')
const ABANDONED_AFTER_MS = 60 * 60_000

let named = 0

export function tempName(): string {
  return `.pingmill-${HOST}-${process.pid}-${THREAD_ID}-${named++}.tmp`
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0)
  } catch (error) {
    return codeOf(error) === 'EPERM'
  }
}

function isAbandoned(host: string, pid: number, idleMs: number): boolean {
  if (idleMs > ABANDONED_AFTER_MS) return true
  if (host !== HOST) return false
  // A restarted container has the process id of the one before it.
  return pid === process.pid ? idleMs > process.uptime() * 1000 : !isRunning(pid)
}

/** Removes what killed writers left in `folder`. */
export async function sweepTempFiles(folder: string): Promise<void> {
  for (const name of await readdir(folder)) {
    const [, host, pid] = NAME.exec(name) ?? []
    if (host === undefined) continue
    const found = await stat(join(folder, name)).catch(() => undefined)
    if (found && isAbandoned(host, Number(pid), Date.now() - found.mtimeMs)) {
      await rm(join(folder, name), { force: true })
    }
  }
}
