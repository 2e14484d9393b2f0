// The collector on loopback, with the load made in this process, on the same cores.
import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { dayOfMicros } from '../src/api/time.js'
import { generateLines } from '../src/apps/generate/generate.js'
import { packageFile } from '../src/util/files.js'
import { workFolder } from './file-runs.js'
import { reportTarget } from './measure.js'

const TARGET_RATE = 5000
const STEADY_SECONDS = 60
const BURST_PINGS = 100_000
const CONNECTIONS = 1024
const LONGEST_SECONDS = 240

/** The peer: Node's HTTP server, answering 200 and storing nothing. */
const BARE_SERVER = `
const server = require('node:http').createServer((request, response) =>
  request.resume().on('end', () => response.writeHead(200, { 'content-length': 0 }).end()))
server.listen(0, '127.0.0.1', 2048, () => console.log('http://127.0.0.1:' + server.address().port))`

/** Gzipped, as Firefox sends them, and from the last few days, so that every table has work to do. */
function slimBodies(): Buffer[] {
  const firstDay = dayOfMicros(Date.now() * 1000) - 4
  return [...generateLines({ clients: 20_000, days: 4, firstDay })].map((line) => gzipSync(line))
}

async function withServer<Result>(args: string[], use: (url: URL) => Promise<Result>): Promise<Result> {
  const child: ChildProcess = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'ignore'] })
  const ended = once(child, 'close')
  try {
    const [line] = await Promise.race([once(child.stdout as NodeJS.ReadableStream, 'data'), ended])
    return await use(new URL(/http:\S+/.exec(String(line))?.[0] ?? 'the server did not start'))
  } finally {
    child.kill()
    await ended
  }
}

function withPingmill<Result>(use: (url: URL) => Promise<Result>): Promise<Result> {
  const folder = workFolder()
  const places = ['--state', join(folder, 'state'), '--out', join(folder, 'out')]
  return withServer([packageFile('dist/cli.cjs'), 'serve', '--port', '0', ...places], use)
}

/** Sends `count` pings, none before its turn at `rate`. A latency counts from that turn, so a stall cannot hide. */
async function load(
  url: URL,
  bodies: Buffer[],
  count: number,
  rate: number,
): Promise<{ seconds: number; p99: number }> {
  const latencies = new Float64Array(count)
  const sockets = []
  for (let made = 0; made < CONNECTIONS; made++) {
    sockets.push(connect({ host: url.hostname, port: Number(url.port), noDelay: true }))
    await once(sockets[made], 'connect')
  }
  const began = performance.now()
  const turnOf = (ping: number): number => began + (1000 * ping) / rate
  const idle = sockets.map((socket) => ({ socket, ping: 0 }))
  let [sent, answered] = [0, 0]
  let failure: string | undefined
  const pump = (): void => {
    for (const now = performance.now(); idle.length > 0 && sent < count && turnOf(sent) <= now; sent++) {
      const sender = idle.pop() as (typeof idle)[number]
      const body = bodies[sent % bodies.length]
      const head = `POST /submit/telemetry/${crypto.randomUUID()}/main/Firefox/50.0/release/1 HTTP/1.1\r\nHost: ${url.host}\r\nContent-Encoding: gzip\r\nContent-Length: ${body.length}\r\n\r\n`
      sender.ping = sent
      sender.socket.write(Buffer.concat([Buffer.from(head), body]))
    }
  }
  for (const sender of idle) {
    sender.socket.on('error', (error) => (failure = error.message))
    sender.socket.on('data', (answer) => {
      if (answer.toString('latin1', 9, 12) !== '200') failure = String(answer)
      latencies[answered++] = performance.now() - turnOf(sender.ping)
      idle.push(sender)
    })
  }
  while (answered < count && !failure && performance.now() - began < 1000 * LONGEST_SECONDS) {
    pump()
    await sleep(2)
  }
  const seconds = (performance.now() - began) / 1000
  for (const socket of sockets) socket.destroy()
  if (answered < count || failure)
    throw new Error(`${answered} of ${count} pings were answered; ${failure ?? 'out of time'}`)
  return { seconds, p99: latencies.sort()[Math.floor(0.99 * count)] }
}

async function metric(url: URL, name: string): Promise<number> {
  const text = await (await fetch(new URL('/metrics', url))).text()
  return Number(new RegExp(`^${name} (.*)`, 'm').exec(text)?.[1])
}

/** Seconds until every ping is in the tables. */
async function untilCounted(url: URL, count: number): Promise<number> {
  const began = performance.now()
  while (performance.now() - began < 1000 * LONGEST_SECONDS) {
    const { read, lagRecords } = await (await fetch(new URL('/api/status', url))).json()
    if (lagRecords === 0 && read === count) return (performance.now() - began) / 1000
    if (lagRecords === 0) throw new Error(`${count} pings got 200, but ${read} were counted`)
    await sleep(100)
  }
  throw new Error('the pings were not counted in time')
}

async function steady(url: URL, bodies: Buffer[]): Promise<void> {
  const count = TARGET_RATE * STEADY_SECONDS
  const megabytes: string[] = []
  const watching = setInterval(
    async () =>
      megabytes.push(((await metric(url, 'process_resident_memory_bytes').catch(() => Number.NaN)) / 1e6).toFixed(0)),
    (1000 * STEADY_SECONDS) / 6,
  )
  const { seconds, p99 } = await load(url, bodies, count, TARGET_RATE).finally(() => clearInterval(watching))
  const behind = await untilCounted(url, count)
  const micros = (1e6 * (await metric(url, 'process_cpu_seconds_total'))) / count
  console.log(
    `  offered ${TARGET_RATE} a second for ${STEADY_SECONDS} s: took ${(count / seconds).toFixed(0)} a second, 99% within ${p99.toFixed(0)} ms`,
  )
  console.log(
    `    all in the tables ${behind.toFixed(1)} s later; ${micros.toFixed(0)} us of CPU a ping; memory every ${STEADY_SECONDS / 6} s: ${megabytes.join(', ')} MB`,
  )
}

export async function collector(): Promise<void> {
  const bodies = slimBodies()
  const burst = (url: URL): ReturnType<typeof load> => load(url, bodies, BURST_PINGS, Number.POSITIVE_INFINITY)
  const bare = await withServer(['-e', BARE_SERVER], burst)
  const ours = await withPingmill(async (url) => ({
    ...(await burst(url)),
    behind: await untilCounted(url, BURST_PINGS),
  }))
  const rate = (seconds: number): string => (BURST_PINGS / seconds).toFixed(0).padStart(6)
  console.log(`  ${BURST_PINGS} gzipped slim pings over ${CONNECTIONS} connections, in pings a second:`)
  console.log(`    ${rate(bare.seconds)} answered by Node's bare HTTP server`)
  console.log(`    ${rate(ours.seconds)} stored by pingmill (${(bare.seconds / ours.seconds).toFixed(2)} of that)`)
  console.log(`    ${rate(ours.seconds + ours.behind)} stored and counted`)
  await withPingmill((url) => steady(url, bodies))
  reportTarget(
    `${rate(ours.seconds).trim()} a second stored`,
    `${TARGET_RATE}`,
    BURST_PINGS / ours.seconds >= TARGET_RATE,
  )
}
