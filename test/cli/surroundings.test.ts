// What containers, Kubernetes and shared hosts do to a process.
import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { generate } from '../../src/apps/generate/generate.js'
import { pingmill, startPingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'

const { pings } = await generate(scratch(), { clients: 400, days: 10 })
const [state, out] = [scratch(), scratch()]
for (const command of [
  ['run', pings],
  ['train', '--folds', 1],
]) {
  const { status, stderr } = await pingmill([...command, '--state', state, '--out', out])
  assert.is(status, 0, stderr)
}
const model = ['--model', join(out, 'recommender')]
const serve = (...flags) => ['serve', '--state', scratch(), '--out', scratch(), ...flags]

/** Takes connections and never answers. */
async function silentServer() {
  const server = createServer((socket) => socket.unref().on('error', () => {})).listen(0, '127.0.0.1')
  await once(server.unref(), 'listening')
  const silent = { address: `127.0.0.1:${server.address().port}`, isReached: false }
  server.on('connection', () => (silent.isReached = true))
  return silent
}

test('the PINGMILL_PORT of a Kubernetes Service counts as unset, and any other wrong one is refused', async () => {
  const logWith = async (port) => (await pingmill(serve('--until-caught-up'), { env: { PINGMILL_PORT: port } })).stderr
  // If the default port is taken, the error names it.
  assert.match(await logWith('tcp://127.0.0.1:33061'), '127.0.0.1:8080')
  assert.match(await logWith('udp://[::1]:33061'), '127.0.0.1:8080')
  assert.match(await logWith('eighty'), "from env 'PINGMILL_PORT' is invalid")
})

const AS_FIRST = ['unshare', '--map-root-user', '--pid', '--fork', '--kill-child']
const works = ([program, ...args]) => spawnSync(program, [...args, 'true']).status === 0

/** Runs a command as process 1, signals it once `isUnderWay`, and gives its exit status. */
async function interrupt(args, signal, isUnderWay, input = '') {
  const { child, printed, ended } = startPingmill(args, { under: AS_FIRST, keepsInputOpen: true })
  try {
    child.stdin.write(input)
    await eventually(`${args[0]} is under way`, () => child.exitCode !== null || isUnderWay(printed))
    assert.is(child.exitCode, null, printed.stderr)
    process.kill(Number(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8')), signal)
    await eventually(`${args[0]} ends at ${signal}`, () => child.exitCode !== null, 20_000)
    return (await ended).status
  } finally {
    child.kill('SIGKILL')
  }
}

if (available(works(AS_FIRST), 'signals to process 1', 'it needs unshare and the right to make namespaces')) {
  const waiting = {
    'a serve that is starting': (address) => serve('--port', 0, '--amo', `http://${address}/`),
    run: (address) => ['run', pings, '--out', scratch(), '--amo', `http://${address}/`],
    train: (address) => ['train', '--state', state, '--out', scratch(), '--amo', `http://${address}/`],
    send: (address) => ['send', pings, '--url', `http://${address}`],
    replay: (address) => ['replay', '--brokers', address, '--out', scratch()],
    subscribe: (address) => ['subscribe', 'churn', '--brokers', address, '--until-caught-up'],
    status: (address) => ['status', '--brokers', address],
  }
  for (const [name, argsFor] of Object.entries(waiting)) {
    test(`as process 1, ${name} ends at SIGTERM with 143 while it waits for a server`, async () => {
      const silent = await silentServer()
      assert.is(await interrupt(argsFor(silent.address), 'SIGTERM', () => silent.isReached), 143)
    })
  }

  test('as process 1, a command that is reading or computing ends at SIGINT with 130', async () => {
    assert.is(await interrupt(['recommend', '--batch', ...model], 'SIGINT', ({ stdout }) => stdout, '[]\n'), 130)
    const folder = scratch()
    const isWriting = () => existsSync(join(folder, 'amo.json'))
    assert.is(await interrupt(['generate', folder, '--days', 3000], 'SIGINT', isWriting), 130)
  })

  test('as process 1, a serve that has started stops in good order with 0', async () => {
    assert.is(await interrupt(serve('--port', 0), 'SIGTERM', ({ stdout }) => stdout), 0)
  })
}

// On two cores, since each thread takes address space too.
const LIMITED = ['taskset', '--cpu-list', '0,1', 'prlimit', `--as=${8 * 2 ** 30}`]
const OPTION = '--disable-wasm-trap-handler'

if (available(works(LIMITED), 'a limit on address space', 'it needs taskset and prlimit')) {
  const commands = {
    run: () => ['run', pings, '--out', scratch()],
    serve: () => serve('--port', 0, '--until-caught-up'),
    train: () => ['train', '--state', state, '--out', scratch(), '--folds', 1],
    recommend: () => ['recommend', 'Firebug', '--method', 'als', ...model],
  }
  for (const [name, args] of Object.entries(commands)) {
    test(`under ulimit -v, ${name} works or names the limit in one line, and the option that it names helps`, async () => {
      const { status, stderr } = await pingmill(args(), { under: LIMITED })
      // A Node that sees the limit reserves less by itself.
      if (status === 0) return
      assert.is(status, 1)
      assert.match(stderr, /^pingmill: .*"ulimit -v".*\n$/m)
      assert.not.match(stderr, /^\s+at /m)
      if (!process.allowedNodeEnvironmentFlags.has(OPTION)) return
      assert.match(stderr, `NODE_OPTIONS=${OPTION}`)
      const again = await pingmill(args(), { under: LIMITED, env: { NODE_OPTIONS: OPTION } })
      assert.is(again.status, 0, again.stderr)
    })
  }
}

test.run()
