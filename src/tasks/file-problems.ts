// What an operator is told when an `--out` differs from the state, and no publish will mend it.

import type { Differences, KeptWindow, SealedMismatch } from '../sinks/kept-files.js'
import type { Problem } from './problems.js'

const PATHS_NAMED = 3

function named(paths: readonly string[]): string {
  const more = paths.length > PATHS_NAMED ? ` and ${paths.length - PATHS_NAMED} more` : ''
  return `${paths.slice(0, PATHS_NAMED).join(', ')}${more}`
}

/** The count grows with each correction that is withheld, so a deletion is told of even after an acknowledgement. */
function problemOfKept({ destination, record, files, beganLater }: KeptWindow): Problem {
  const why = beganLater
    ? `began at ${files[0].input?.from}, and this one ${record.input ? `at ${record.input.from}` : 'later'}`
    : "reached the window's close, and this one does not"
  const them = files.length > 1 ? 'them' : 'it'
  const then = record.sealed ? ' and run or replay the input into that --out' : '; pingmill then writes its own'
  const paths = named(files.map(({ path }) => path))
  return {
    kind: 'file-kept',
    subject: `${record.output} ${record.window} in ${destination}`,
    count: [...record.files, ...record.removed].reduce((sum, { revision }) => sum + revision, record.removed.length),
    message: `${destination} keeps ${paths}, whose input ${why}. No correction or deletion request reaches ${them}. To replace ${them} on purpose, delete ${them}${then}`,
  }
}

function problemsOfMismatch({ destination, missing, different }: SealedMismatch): Problem[] {
  const sayings = [
    [missing, 'missing', `${destination} lacks sealed files, which cannot be written again`],
    [different, 'different', `${destination} has other sealed files than this state wrote, and they are not corrected`],
  ] as const
  return sayings
    .filter(([paths]) => paths.length > 0)
    .map(([paths, subject, what]) => ({
      kind: 'sealed-files',
      subject: `${subject} in ${destination}`,
      count: paths.length,
      message: `${what}: ${named(paths)}. Copy them from the --out that has them, or run or replay the input into this one`,
    }))
}

export function problemsOfFiles({ kept, mismatches }: Differences): Problem[] {
  return [...kept.map(problemOfKept), ...mismatches.flatMap(problemsOfMismatch)]
}
