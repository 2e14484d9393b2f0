import { once } from 'node:events'
import { createServer } from 'node:net'

/** The `HOST:PORT` of a server that hangs up at once, for an address that a command must not need. */
export async function refusingAddress() {
  const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1')
  await once(server.unref(), 'listening')
  return `127.0.0.1:${server.address().port}`
}
