/** A failure that the user can act on. Its message is one line: what is wrong, where, and what to do. */
export class PingmillError extends Error {
  override name = 'PingmillError'
}

/** Wrong flags or arguments. The command line exits with 2. */
export class UsageError extends PingmillError {
  override name = 'UsageError'
}

const SYSTEM_CAUSES: Record<string, string> = {
  ENOENT: 'it does not exist',
  EACCES: 'permission is denied',
  EPERM: 'permission is denied',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  ENOTDIR: 'part of the path is a file, not a folder',
  EEXIST: 'a file of that name is in the way',
  EISDIR: 'it is a folder',
  ECONNREFUSED: 'the connection was refused',
  EADDRINUSE: 'the address is in use',
}

/** The code of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined
}

/** Whether WebAssembly or a thread was refused memory. For the first, only the message tells. */
export function lacksMemory(error: unknown): boolean {
  if (codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY') return true
  return error instanceof RangeError && /^WebAssembly\..*(out of|allocate|instance|maximum) memory/i.test(error.message)
}

function memoryAdvice(): string {
  const option = '--disable-wasm-trap-handler'
  const mayHelp = process.allowedNodeEnvironmentFlags.has(option) && !process.env.NODE_OPTIONS?.includes(option)
  return `out of memory; if "ulimit -v" is set, raise it${mayHelp ? ` or set NODE_OPTIONS=${option}` : ''}`
}

/** Why something failed, in words that can follow a colon. */
export function causeOf(error: unknown): string {
  if (lacksMemory(error)) return memoryAdvice()
  return SYSTEM_CAUSES[codeOf(error) ?? ''] ?? (error instanceof Error ? error.message : String(error))
}

/** Compressed data that cannot be inflated. Its message follows the name of what holds it. */
export class DamagedData extends Error {
  static cutOff(format: string): DamagedData {
    return new DamagedData(`ends in the middle of its ${format} data`)
  }

  static invalid(format: string, why: string): DamagedData {
    return new DamagedData(`has damaged ${format} data (${why})`)
  }
}
