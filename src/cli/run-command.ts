import { type RunOptions, type RunResult, run } from '../run.js'
import { reportJob } from './job-summary.js'
import { ProgressBar } from './progress-bar.js'
import { exitOnSignals } from './signals.js'
import { tuneV8 } from './tune-v8.js'

export async function runWithProgress(options: RunOptions): Promise<RunResult> {
  exitOnSignals()
  const bar = new ProgressBar()
  let hasBegun = false
  try {
    return await run({
      ...options,
      onNotice: (notice) => bar.say(notice),
      onFolded: (done, total) => bar.showFolded(done, total),
      onProgress(read, total): void {
        if (!hasBegun) tuneV8()
        hasBegun = true
        bar.show(read, total)
      },
    })
  } finally {
    bar.clear()
  }
}

export async function runCommand(
  inputs: string[],
  flags: RunOptions & { out: string[]; json?: boolean },
): Promise<void> {
  reportJob(await runWithProgress({ ...flags, inputs }), flags)
}
