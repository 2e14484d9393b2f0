import { randomUUID } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import * as assert from 'uvu/assert'
import { generate } from '../../src/apps/generate/generate.js'
import { pingmill, startPingmill } from '../support/cli.js'
import { eventually } from '../support/eventually.js'
import { dayOf, mainPing } from '../support/main-pings.js'
import { filesUnder } from '../support/outputs.js'
import { scratch } from '../support/scratch.js'

export const submitPath = (id = randomUUID()) => `/submit/telemetry/${id}/main/Firefox/50.0/release/20161104212021`

/** A main ping of today, from a profile made today, as Firefox sends it. */
export function freshPing(given = {}) {
  const today = new Date().toISOString().slice(0, 10)
  const { submission_timestamp, document_id, metadata, ...ping } = mainPing(today, { created: dayOf(today), ...given })
  return JSON.stringify(ping)
}

/** Unlike `fetch`, it sends any header and any target as they are. */
export function ask(url, path, { body = undefined, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const sent = request(url, { path, method: body === undefined ? 'GET' : 'POST', ...options }, async (response) => {
      const bytes = Buffer.concat(await response.toArray().catch(() => []))
      resolve({ status: response.statusCode, headers: response.headers, bytes, text: String(bytes) })
    })
    sent.on('error', reject).end(body)
  })
}

/** Starts `pingmill serve` on a free port, with its state and output under `folder`. */
export async function startServe(flags = [], { folder = scratch(), env = {}, under = [] } = {}) {
  const [state, out] = [join(folder, 'state'), join(folder, 'out')]
  const started = startPingmill(['serve', '--state', state, '--out', out, '--port', 0, ...flags], { env, under })
  const listening = () => /http:\S+:(\d+)/.exec(started.printed.stdout)?.[1]
  await eventually('serve listens', () => listening() ?? (started.child.exitCode ?? started.child.signalCode) !== null)
  assert.ok(listening(), started.printed.stderr)
  const url = `http://127.0.0.1:${listening()}`
  const json = async (path) => JSON.parse((await ask(url, path)).text)
  return {
    ...started,
    folder,
    state,
    out,
    url,
    json,
    ask: (path, options = {}) => ask(url, path, options),
    upload: (body, { id = randomUUID(), ...options } = {}) => ask(url, submitPath(id), { body, ...options }),
    /** The status, once all that was stored has been counted. */
    caughtUp: () =>
      eventually('serve has caught up', async () => {
        const status = await json('/api/status')
        return status.lagRecords === 0 && status
      }),
    stop(signal = 'SIGTERM') {
      started.child.kill(signal)
      return started.ended
    },
  }
}

/** A folder for `startServe`, with the state and output of a run over generated pings, less the late uploads. */
export async function afterRun(settings, flags = [], more = []) {
  const folder = scratch()
  const corpus = await generate(scratch(), settings)
  const places = ['--state', join(folder, 'state'), '--out', join(folder, 'out')]
  const days = filesUnder(corpus.pings)
    .slice(0, settings.days)
    .map((name) => join(corpus.pings, name))
  const ran = await pingmill(['run', ...days, ...more, ...places, ...flags])
  assert.is(ran.status, 0, ran.stderr)
  return { folder, out: join(folder, 'out'), printed: ran.stdout }
}

/** The rows of a CSV file that has no quoted cell. */
export function csvRows(path) {
  const text = String(path.endsWith('.gz') ? gunzipSync(readFileSync(path)) : readFileSync(path))
  assert.not.match(text, '"')
  const [columns, ...rows] = text
    .trimEnd()
    .split('\n')
    .map((line) => line.split(','))
  return rows.map((cells) => Object.fromEntries(columns.map((name, at) => [name, cells[at]])))
}
