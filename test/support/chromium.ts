import { spawnSync } from 'node:child_process'

/** Empty if the system has no Chromium. */
export const chromiumPath = spawnSync('sh', ['-c', 'command -v chromium || command -v chromium-browser'], {
  encoding: 'utf8',
}).stdout?.trim()
