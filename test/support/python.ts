import { execFile, spawnSync } from 'node:child_process'
import { promisify } from 'node:util'
import { useCachedPython } from '../../scripts/python.js'

useCachedPython()

const FIND_MODULES = 'import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, sys.argv[1:])))'

/** Whether `python3` is on the PATH and has all of these top-level modules. */
export const hasPython = (...modules) => spawnSync('python3', ['-c', FIND_MODULES, ...modules]).status === 0

/** What `python3 ARGS` prints. It rejects, with the standard error, unless the exit status is 0. */
export async function python(...args) {
  return (await promisify(execFile)('python3', ['-B', ...args.map(String)], { maxBuffer: 1 << 30 })).stdout
}
