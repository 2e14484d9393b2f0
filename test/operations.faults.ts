// Brings problems about in both runtimes, and cures them with the commands that docs/operations.md prints.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { packageFile } from '../src/util/files.js'
import { csvRows, startServe } from './http/support.js'
import { App, closeApps } from './kafka/support/app.js'
import { pingmill } from './support/cli.js'
import { countingTopology } from './support/counting-topology.js'
import { eventually } from './support/eventually.js'
import { kafkaAvailable, startBrokers } from './support/kafka.js'
import { mainPing } from './support/main-pings.js'
import { linesFile, manifestOf } from './support/outputs.js'
import { scratch } from './support/scratch.js'

const SECTIONS = readFileSync(packageFile('docs/operations.md'), 'utf8').split(/^#+ /m)
const THROW = "throw new Error('oops')"
const FILE = 'seen/20170110.csv'
const PINGS = ['2017-01-10', '2017-01-20'].flatMap((day) =>
  Array.from({ length: 20 }, (_, at) => mainPing(day, { client: `client-${at}` })),
)
const flagsWith = (topology) => ['--retention', 'unlimited', '--tables', 'churn', '--topology', topology]

const kafka = kafkaAvailable('the cures on Kafka') ? await startBrokers() : undefined
test.after.each(closeApps)
test.after(() => kafka?.stop())

/** Each has read `PINGS` with the topology, or will once it is served. `words` replace those that the manual prints. */
const RUNTIMES = {
  async embedded(topology) {
    const [folder, pings] = [scratch(), linesFile(PINGS)]
    const [state, out] = [join(folder, 'state'), join(folder, 'out')]
    await pingmill(['run', pings, '--state', state, '--out', out, ...flagsWith(topology)])
    return {
      out,
      recompute: 'run',
      words: { '--state state/': `--state ${state}`, 'pings/': pings },
      async serve(file) {
        const serve = await startServe([...flagsWith(file), '--no-train'], { folder })
        return { ...serve, text: async (path) => (await serve.ask(path)).text }
      },
    }
  },
  async kafka() {
    const app = await App.create(kafka.brokers, { flags: ['--no-train', '--idle-after', 1] })
    await app.send(PINGS)
    return {
      out: app.out,
      recompute: 'replay',
      words: {
        '127.0.0.1:9092': `${kafka.brokers} --topic ${app.topic}`,
        '--state state/': `--brokers ${kafka.brokers} --app-id ${app.id}`,
      },
      async serve(file) {
        const instance = app.start({ flags: flagsWith(file) })
        await instance.ready()
        const text = async (path) => (await instance.request(path)).text()
        return { printed: instance.printed, stop: () => instance.stop(), text }
      },
    }
  },
}

/** Runs the command of a section that begins with `start`, and gives what it printed. */
async function follow(heading, start, words) {
  const section = SECTIONS.find((text) => text.replaceAll('`', '').startsWith(`${heading}\n`))
  const [, printed] = new RegExp(`^npx pingmill (${start}.*)`, 'm').exec(section)
  const command = Object.entries(words).reduce((text, [from, to]) => text.replace(from, to), printed)
  const { status, stdout, stderr } = await pingmill(command.split(' '))
  assert.is(status, 0, `pingmill ${command}\n${stderr}`)
  return stdout
}

const has = async (service, kind) => (await service.text('/metrics')).includes(`pingmill_problem{kind="${kind}"} 1`)

async function showsEverywhere(service, { words }, kind) {
  await eventually(`${kind} is in the metrics`, () => has(service, kind))
  assert.match(await service.text('/api/status'), 'oops')
  assert.match(service.printed.stderr, new RegExp(`"warn".*"problem":"${kind}"`))
  await eventually(`${kind} is in the status`, async () =>
    (await follow('Operations', 'status', words)).includes('oops'),
  )
}

for (const [name, open] of Object.entries(RUNTIMES)) {
  if (name === 'kafka' && !kafka) continue

  test(`${name}: an output that throws is a problem without a gap, and a corrected topology writes its files`, async () => {
    const faulty = countingTopology({ inFiles: THROW })
    const site = await open(faulty)
    const before = await site.serve(faulty)
    await showsEverywhere(before, site, 'output-failed')
    // The sink makes a pass a second.
    for (let looks = 0; looks < 25; looks++, await sleep(200)) assert.ok(await has(before, 'output-failed'))
    await before.stop()

    const after = await site.serve(countingTopology())
    await eventually('the file is listed', () => manifestOf(site.out).files.some(({ path }) => path === FILE))
    assert.equal(csvRows(join(site.out, FILE)), [{ label: 'old', pings: '20' }])
    assert.not.ok(await has(after, 'output-failed'))
    await after.stop()
  })

  test(`${name}: pings that a fold threw on are a problem until acknowledged, and can be recomputed`, async () => {
    const [faulty, corrected] = [countingTopology({ inFold: THROW }), countingTopology()]
    const site = await open(faulty)
    const before = await site.serve(faulty)
    await eventually('all are lost', async () => (await before.text('/api/status')).includes('"pings-left-out":40'))
    await before.stop()

    const after = await site.serve(corrected)
    await showsEverywhere(after, site, 'pings-left-out')
    assert.match(await follow('Problems', 'acknowledge --', site.words), 'pings-left-out: ')
    await follow('Problems', 'acknowledge pings-left-out', site.words)
    await eventually('it is gone', async () => !(await has(after, 'pings-left-out')))
    await after.stop()

    const out = scratch()
    await follow('pings-left-out', site.recompute, {
      ...site.words,
      'recomputed/': out,
      'examples/active-clients.ts': corrected,
    })
    assert.equal(csvRows(join(out, FILE)), [{ label: 'old', pings: '20' }])
  })
}

test.run()
