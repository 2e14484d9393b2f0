import type { ManifestEntry } from '../../sinks/manifest.js'
import { compareText } from '../../util/text.js'
import type { FileList } from './shapes.js'

const FILES_SHOWN = 60

export function listFiles(entries: readonly ManifestEntry[]): FileList {
  const names = [...new Set(entries.map(({ output }) => output))].sort(compareText)
  return {
    outputs: names.map((name) => {
      const own = entries.filter(({ output }) => output === name).sort((a, b) => compareText(b.window, a.window))
      return {
        name,
        count: own.length,
        bytes: own.reduce((sum, { bytes }) => sum + bytes, 0),
        latest: own
          .slice(0, FILES_SHOWN)
          .map(({ path, rows, bytes, revision, final }) => ({ path, rows, bytes, revision, final })),
      }
    }),
  }
}
