import { spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Metrics } from '../../src/apps/http/metrics.js'
import { NO_COUNTS } from '../../src/engine/counts.js'
import { PROBLEM_KINDS } from '../../src/tasks/problems.js'
import { packageFile } from '../../src/util/files.js'
import { scratch } from '../support/scratch.js'
import { available } from '../support/skip.js'

const RULES = packageFile('examples/prometheus/alerts.yml')
const rules = readFileSync(RULES, 'utf8')
const alerts = [...rules.matchAll(/alert: (\w+)/g)].map(([, name]) => name)

/** For each alert, an hour of series that fires it and one that does not. `a+bxn` starts at a, and adds b a minute. */
const SERIES = {
  PingmillDown: [{ up: '0x60' }, { up: '1x58 0 0' }],
  PingmillNotReady: [
    { pingmill_ready: '0x60', pingmill_restore_target_records: '0x60' },
    { pingmill_ready: '0x60', pingmill_restore_target_records: '900x60' },
  ],
  PingmillProblem: [
    { 'pingmill_problem{kind="retrying"}': '1x60' },
    { 'pingmill_problem{kind="retrying"}': '0x57 1 1 1' },
  ],
  PingmillLosingRecords: [
    { 'pingmill_lost_records_total{kind="pings-left-out"}': '_x55 3x5' },
    { 'pingmill_lost_records_total{kind="pings-left-out"}': '3x40 _x9 3x10' },
  ],
  PingmillFallingBehind: [{ pingmill_lag_seconds: '0+60x60' }, { pingmill_lag_seconds: '30x60' }],
  PingmillRejectingRecords: [10, 1].map((step) => ({
    'pingmill_records_total{outcome="accepted"}': '0+100x60',
    'pingmill_records_total{outcome="rejected"}': `0+${step}x60`,
  })),
  PingmillRefusingUploads: [10, 1].map((step) => ({
    'pingmill_uploads_total{status="200"}': '0+100x60',
    'pingmill_uploads_total{status="503"}': `0+${step}x60`,
  })),
}

test('the manual has a section for each alert and each kind of problem', () => {
  const sections = [...readFileSync(packageFile('docs/operations.md'), 'utf8').matchAll(/^### `(.*)`/gm)]
  assert.equal(sections.map(([, name]) => name).sort(), [...alerts, ...Object.keys(PROBLEM_KINDS)].sort())
})

test('the rules name only metrics that a service has', async () => {
  const status = {
    tally: NO_COUNTS,
    problems: [],
    losses: [],
    lagRecords: 0,
    lagSeconds: 0,
    stateBytes: 0,
    ready: true,
  }
  const text = await new Metrics().text(status)
  for (const [name] of rules.matchAll(/pingmill_\w+/g)) assert.match(text, `# TYPE ${name} `)
})

const promtool = (...args) => spawnSync('promtool', args, { encoding: 'utf8' })

if (available(!promtool('--version').error, 'the alert rules', 'it needs promtool, which comes with Prometheus')) {
  test('promtool accepts the rules, and each fires when it should and not otherwise', () => {
    assert.equal(Object.keys(SERIES), alerts)
    const tests = alerts.flatMap((alert) =>
      SERIES[alert].map((series, at) => ({
        interval: '1m',
        input_series: Object.entries(series).map(([name, values]) => ({
          series: name.replace(/(\{|$)/, '{job="pingmill",').replace(/,$/, '}'),
          values,
        })),
        promql_expr_test: [
          {
            expr: `count(ALERTS{alertname="${alert}", alertstate="firing"})`,
            eval_time: '60m',
            exp_samples: at === 0 ? [{ labels: '{}', value: 1 }] : [],
          },
        ],
      })),
    )
    const file = join(scratch(), 'tests.yml')
    writeFileSync(file, JSON.stringify({ rule_files: [RULES], evaluation_interval: '1m', tests }))
    for (const { status, stdout, stderr } of [promtool('check', 'rules', RULES), promtool('test', 'rules', file)]) {
      assert.is(status, 0, stdout + stderr)
    }
  })
}

test.run()
