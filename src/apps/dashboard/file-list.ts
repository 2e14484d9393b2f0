import type { ManifestEntry } from '../../sinks/manifest.js'
import { groupBy } from '../../util/group-by.js'
import { compareText } from '../../util/text.js'
import type { FileList } from './shapes.js'

const FILES_SHOWN = 60

export function filesByOutput(entries: readonly ManifestEntry[]): FileList {
  const newestFirst = entries.toSorted((a, b) => compareText(a.output, b.output) || compareText(b.window, a.window))
  const outputs = [...groupBy(newestFirst, ({ output }) => output)].map(([name, own]) => ({
    name,
    count: own.length,
    bytes: own.reduce((sum, { bytes }) => sum + bytes, 0),
    latest: own
      .slice(0, FILES_SHOWN)
      .map(({ path, rows, bytes, revision, final }) => ({ path, rows, bytes, revision, final })),
  }))
  return { outputs }
}
