import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { packageFile } from '../../src/util/files.js'

/**
 * Starts the built command line, under the command `options.under` if that is given.
 * `printed` fills as it runs; `ended` gives the exit status and all that it printed.
 */
export function startPingmill(args, options = {}) {
  const [command, ...rest] = [...(options.under ?? []), process.execPath, packageFile('dist/cli.cjs'), ...args]
  const child = spawn(command, rest.map(String), {
    cwd: options.cwd,
    env: { ...process.env, ...options.env },
  })
  const printed = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (printed[name] += text))
  const killChild = () => child.kill('SIGKILL')
  process.on('exit', killChild)
  child.stdin.on('error', () => {})
  if (!options.keepsInputOpen) child.stdin.end(options.input)
  const ended = once(child, 'close').then(([status, signal]) => {
    process.off('exit', killChild)
    return { status, signal, ...printed }
  })
  return { child, printed, ended }
}

export const pingmill = (args, options = {}) => startPingmill(args, options).ended
