// A killed process leaves its writes in the kernel's cache, so only the order of its system calls shows a missing sync.
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { eventually } from '../support/eventually.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'
import { freshPing, startServe } from './support.js'

const UPLOADS = [1, 2, 3]
/** Each sync is held up this long, so that an answer which does not wait for it comes first. */
const SYNC_DELAY = '150ms'

/** The calls in strace's log, each with the lines on which it began and ended. */
function callsIn(log) {
  const calls = []
  const latest = new Map()
  for (const [line, text] of log.split('\n').entries()) {
    const [, thread, name, path] = /^(\d+) +(?:(\w+)\(\d+<(.*?)>|<\.\.\. )/.exec(text) ?? []
    if (!thread) continue
    if (name) {
      latest.set(thread, { isSync: name.endsWith('sync'), path, text, began: line, ended: Number.POSITIVE_INFINITY })
      calls.push(latest.get(thread))
    }
    if (/\) += \d+( \(DELAYED\))?$/.test(text)) latest.get(thread).ended = line
  }
  return calls
}

/** Uploads pings one at a time, and waits for each to be counted. */
async function traceUploads() {
  const log = join(scratch(), 'calls')
  const under = [
    ...['strace', '--daemonize', '--follow-forks', '--seccomp-bpf', '--decode-fds=path', '--string-limit=65536'],
    ...['--trace=write,writev,pwrite64,pwritev,fsync,fdatasync', `--inject=fsync,fdatasync:delay_enter=${SYNC_DELAY}`],
    `--output=${log}`,
  ]
  // What goes through io_uring is no system call of its own.
  const serve = await startServe(['--no-train'], { under, env: { UV_USE_IO_URING: '0' } })
  for (const number of UPLOADS) {
    const { status } = await serve.upload(freshPing({ client: `traced-client-${number}` }), { id: `upload-${number}` })
    assert.is(status, 200)
    await eventually('the ping is counted', async () => (await serve.json('/api/status')).accepted === number)
  }
  assert.is((await serve.stop()).status, 0)
  return callsIn(readFileSync(log, 'utf8'))
}

if (available(spawnSync('strace', ['-V']).status === 0, 'the tests of the order of syncs', 'strace is not installed')) {
  const calls = await traceUploads()
  const answers = calls.filter(({ text }) => text.includes('"HTTP/1.1 200 '))

  const assertSyncedBefore = (answer, file, content) => {
    const write = calls.find(({ path, text }) => file.test(path) && text.includes(content))
    assert.ok(write && answer, `${content} is written and answered`)
    const syncs = calls.filter(({ isSync, path }) => isSync && path === write.path)
    assert.ok(
      syncs.some(({ began, ended }) => write.ended < began && ended < answer.began),
      `${write.path} is synced between the write of ${content} and the answer`,
    )
  }

  test('the collector answers 200 only once the upload is synced to the spool', () => {
    const toUploads = answers.filter(({ text }) => !text.includes('accepted'))
    assert.is(toUploads.length, UPLOADS.length)
    for (const number of UPLOADS) assertSyncedBefore(toUploads[number - 1], /\/spool\/.*\.ndjson$/, `upload-${number}`)
  })

  test("a ping is counted only once its commit is synced to RocksDB's log", () => {
    for (const number of UPLOADS) {
      const counted = answers.find(({ text }) => text.includes(String.raw`\"accepted\":${number},`))
      assertSyncedBefore(counted, /\/\d+\.log$/, `traced-client-${number}`)
    }
  })
}

test.run()
