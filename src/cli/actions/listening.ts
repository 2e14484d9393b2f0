// What the commands that answer HTTP share.
import { pino, destination as pinoDestination, stdTimeFunctions } from 'pino'
import { isLoopback } from '../../apps/http/access.js'
import type { RunningServer, ServerOptions, ServerParts } from '../../apps/http/server.js'
import type { ServiceEvents } from '../../runtime/common/service.js'
import { UsageError } from '../../util/errors.js'

export function checkAccess({ host, token }: ServerOptions): void {
  // The message must not repeat the token, as Commander's would.
  if (token !== undefined && !/^[!-~]+$/.test(token)) {
    throw new UsageError('--token must be printable ASCII without spaces; "openssl rand -hex 24" makes one')
  }
  if (token === undefined && !isLoopback(host)) {
    throw new UsageError(`on --host ${host} others could read every client's data; give --token, or set PINGMILL_TOKEN`)
  }
}

/** JSON lines on standard error. */
export function openLog(): ServiceEvents['log'] {
  const stream = pinoDestination({ dest: 2, sync: true, maxLength: 1 << 20 })
  // The log may be on the disk that has just filled up.
  stream.on('error', () => {})
  const logger = pino(
    { base: null, timestamp: stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    stream,
  )
  return (level, message, details = {}) => logger[level](details, '%s', message)
}

/** Starts the server, and says where it is. It is loaded only now, so that a service works meanwhile. */
export async function listen(parts: ServerParts, options: ServerOptions): Promise<RunningServer> {
  const { startServer } = await import('../../apps/http/server.js')
  const server = await startServer(parts, options)
  parts.log('info', 'listening', { url: server.url })
  console.log(`The dashboard is at ${server.url}/`)
  return server
}
