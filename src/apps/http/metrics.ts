import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import { countsOf } from '../../engine/counts.js'
import { lostByKind } from '../../engine/mistakes.js'
import type { ServiceStatus } from '../../runtime/common/service.js'
import { PROBLEM_KINDS } from '../../tasks/problems.js'

const UPLOAD_STATUSES = [200, 400, 404, 405, 408, 411, 413, 503]

const GAUGES: Record<string, [help: string, read: (status: ServiceStatus) => number]> = {
  ready: ['1 if pings can be stored', ({ ready }) => Number(ready)],
  problems: ['Things that are wrong, and neither mended nor acknowledged', ({ problems }) => problems.length],
  lag_records: ['Records stored but not yet counted', ({ lagRecords }) => lagRecords],
  lag_seconds: ['How far counting is behind the input', ({ lagSeconds }) => lagSeconds],
  watermark_timestamp_seconds: ['The watermark; 0 before it has a value', ({ watermark }) => (watermark ?? 0) / 1e6],
  state_bytes: ['The size of the state store', ({ stateBytes }) => stateBytes],
  restore_done_records: ['Changelog records restored so far', ({ restore }) => restore?.done ?? 0],
  restore_target_records: ['Changelog records to restore; 0 with no restore', ({ restore }) => restore?.total ?? 0],
}

/** What Prometheus scrapes: the service's status, and what this process has done. */
export class Metrics {
  readonly #registry = new Registry()
  readonly #records = this.#counter('records', 'Records by outcome, since the state was made', 'outcome')
  readonly #rejected = this.#counter('rejected_records', 'Rejected records by reason', 'reason')
  readonly #uploads = this.#counter('uploads', 'Uploads by the status of their answer; 400 or 408 if cut off', 'status')
  readonly #windows = this.#counter('windows_written', 'Windows written or rewritten by this process', 'output')
  readonly #lost = this.#counter('lost_records', 'Records that should be in some table and are not', 'kind')
  readonly #problems = new Gauge({
    name: 'pingmill_problem',
    help: 'Open problems by kind',
    labelNames: ['kind'],
    registers: [this.#registry],
  })
  readonly #commits = new Histogram({
    name: 'pingmill_commit_duration_seconds',
    help: 'How long commits take',
    registers: [this.#registry],
  })
  readonly #gauges = Object.entries(GAUGES).map(([name, [help, read]]) => ({
    gauge: new Gauge({ name: `pingmill_${name}`, help, registers: [this.#registry] }),
    read,
  }))

  constructor() {
    collectDefaultMetrics({ register: this.#registry, eventLoopMonitoringPrecision: 100 })
    for (const status of UPLOAD_STATUSES) this.#uploads.inc({ status }, 0)
  }

  get contentType(): string {
    return this.#registry.contentType
  }

  uploadAnswered(status: number): void {
    this.#uploads.inc({ status })
  }

  committed(seconds: number): void {
    this.#commits.observe(seconds)
  }

  windowWritten(output: string): void {
    this.#windows.inc({ output })
  }

  text(status: ServiceStatus): Promise<string> {
    const { accepted, duplicates: duplicate, ignored, rejected } = countsOf(status.tally)
    this.#records.reset()
    this.#rejected.reset()
    for (const [outcome, count] of Object.entries({ accepted, duplicate, ignored, rejected })) {
      this.#records.inc({ outcome }, count)
    }
    for (const [reason, count] of Object.entries(status.tally.rejected)) this.#rejected.inc({ reason }, count)
    this.#lost.reset()
    for (const [kind, count] of Object.entries(lostByKind(status.losses))) this.#lost.inc({ kind }, count)
    for (const kind of Object.keys(PROBLEM_KINDS)) {
      this.#problems.set({ kind }, status.problems.filter((problem) => problem.kind === kind).length)
    }
    for (const { gauge, read } of this.#gauges) gauge.set(read(status))
    return this.#registry.metrics()
  }

  #counter(name: string, help: string, label: string): Counter {
    return new Counter({ name: `pingmill_${name}_total`, help, labelNames: [label], registers: [this.#registry] })
  }
}
