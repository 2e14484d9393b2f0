// The progress and the result of a batch job, as `run`, `replay` and `demo` show them.

import { type RunOptions, type RunResult, run } from '../run.js'
import type { JobResult } from '../runtime/embedded/job.js'
import { MANIFEST_PATH } from '../sinks/manifest.js'
import { DEAD_LETTERS_FOLDER, REPORT_PATH } from '../sinks/paths.js'
import { describeMissing, describeMistyped } from '../tasks/findings.js'
import { counted, withCommas } from '../util/text.js'
import { withProgressBar } from './progress-bar.js'
import { pathUnder, printable, throwIfAny } from './terminal.js'
import { tuneV8 } from './tune-v8.js'

const KINDS_SHOWN = 3

/** A replay has no files to skip. */
type Reported = JobResult & Partial<RunResult>

function breakdown(counts: Readonly<Record<string, number>>): string {
  const sorted = Object.entries(counts)
    .filter(([, count]) => count > 0)
    .sort((a, b) => b[1] - a[1])
  const shown = sorted.slice(0, KINDS_SHOWN).map(([label, count]) => `${withCommas(count)} ${printable(label)}`)
  return sorted.length > KINDS_SHOWN ? `${shown.join(', ')}, ...` : shown.join(', ')
}

function countLines(result: JobResult): string[] {
  const unread = Object.values(result.ignoredBy).reduce((sum, count) => sum + count, 0)
  const ignored = { ...result.ignoredBy, 'from deleted clients': result.ignored - unread }
  const width = withCommas(result.read).length
  const line = (count: number, label: string, detail = ''): string =>
    `  ${withCommas(count).padStart(width)} ${label}${detail && ` (${detail})`}`
  return [
    line(result.accepted, 'accepted'),
    line(result.duplicates, 'duplicates'),
    line(result.ignored, 'ignored', breakdown(ignored)),
    line(result.rejected, 'rejected', breakdown(result.rejectedBy)),
  ]
}

function outputLine({ written, unchanged, removed, rows, whyEmpty }: JobResult['outputs'][number]): string {
  const changes = Object.entries({ unchanged, removed }).filter(([, count]) => count > 0)
  const detail =
    changes.length > 0 ? ` (${changes.map(([name, count]) => `${withCommas(count)} ${name}`).join(', ')})` : ''
  if (rows === 0) return `empty${detail}${whyEmpty ? `: ${whyEmpty}` : ''}`
  return `${counted(rows, 'row')} in ${counted(written + unchanged, 'file')}${detail}`
}

function skippedLines({ skipped = [] }: Reported): string[] {
  if (skipped.length === 0) return []
  const files = skipped.map(({ file, seemsToBe }) => `  ${printable(file)} seems to be ${seemsToBe}`)
  return [`Skipped ${counted(skipped.length, 'file')}:`, ...files]
}

function warningLines({ wrongTypes, missingFields, unrecognised }: JobResult): string[] {
  const warnings = [
    ...(unrecognised ? [unrecognised] : []),
    ...wrongTypes.map(describeMistyped),
    ...missingFields.map(describeMissing),
  ]
  return warnings.map((warning) => `Warning: ${printable(warning)}.`)
}

function describeJob(result: Reported, out: readonly string[]): string {
  const earlier = result.total.read - result.read
  const left = result.leftFromEarlier > 0 ? `, with ${withCommas(result.leftFromEarlier)} left from an earlier run` : ''
  const places = result.outputs.map((output) => [`${output.name}/`, outputLine(output)])
  if (result.rejected > 0) places.push([`${DEAD_LETTERS_FOLDER}/`, counted(result.rejected, 'rejected record')])
  places.push([MANIFEST_PATH, `lists every file${left}`])
  const width = Math.max(...places.map(([name]) => name.length))
  return [
    `Read ${counted(result.read, 'record')} in ${result.seconds.toFixed(1)} s${earlier > 0 ? `, after ${withCommas(earlier)} in earlier runs` : ''}:`,
    ...countLines(result),
    ...skippedLines(result),
    ...warningLines(result),
    `Wrote to ${out.join(' and ')}:`,
    ...places.map(([name, text]) => `  ${name.padEnd(width)}  ${text}`),
    `Open ${pathUnder(out[0], REPORT_PATH)} in a browser for the charts.`,
  ].join('\n')
}

/** Prints the result of `run` or `replay`, and throws if the job counts as failed. */
export function reportJob(result: Reported, { out, json }: { out: readonly string[]; json?: boolean }): void {
  if (json) {
    console.log(JSON.stringify(result))
    for (const line of warningLines(result)) console.error(line)
    for (const { name, whyEmpty } of result.outputs) if (whyEmpty) console.error(`${name} is empty: ${whyEmpty}.`)
  } else console.log(describeJob(result, out))

  const errors = [...result.errors]
  if (result.read > 0 && result.rejected === result.read) {
    errors.push(
      `every record was rejected (${breakdown(result.rejectedBy)}); they are in ${pathUnder(out[0], DEAD_LETTERS_FOLDER)}`,
    )
  }
  throwIfAny(errors)
}

export function runWithProgress(options: RunOptions): Promise<RunResult> {
  let hasBegun = false
  return withProgressBar((bar) =>
    run({
      ...options,
      onNotice: (notice) => bar.say(notice),
      onFolded: (done, total) => bar.showFolded(done, total),
      onProgress(read, total): void {
        if (!hasBegun) tuneV8()
        hasBegun = true
        bar.show(read, total)
      },
    }),
  )
}
