import { execFileSync, spawnSync } from 'node:child_process'
import { available } from '../support/skip.js'

export const hasCompressors = (what) =>
  available(
    ['zstd', 'lz4'].every((tool) => !spawnSync(tool, ['--version']).error),
    what,
    'zstd or lz4 is not installed',
  )

const through = (tool, args, input) => execFileSync(tool, ['-c', '-q', ...args], { input, maxBuffer: 1 << 30 })

export const zstd = (text, ...args) => through('zstd', args, text)

/** As Firefox saves it. The tool's legacy format is a magic number and a length, then the same kind of block. */
export function mozLz4(text) {
  const header = Buffer.from('mozLz40\0size')
  header.writeUInt32LE(Buffer.byteLength(text), 8)
  return Buffer.concat([header, through('lz4', ['-l'], text).subarray(8)])
}
