// The Python packages that the tests use, in a virtual environment in the user's cache. Run by itself, this sets them
// up, and prints the folder of their programs.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { CACHE } from './cache.js'

const REQUIREMENTS = fileURLToPath(new URL('../test/requirements.txt', import.meta.url))
const ENVIRONMENT = join(CACHE, 'python')
const PROGRAMS = join(ENVIRONMENT, 'bin')
const PYTHON = join(PROGRAMS, 'python3')
/** A copy of the requirements, made once they are installed. */
const INSTALLED = join(ENVIRONMENT, 'installed.txt')

const succeeds = (command, args, output = 'ignore') =>
  spawnSync(command, args, { stdio: ['ignore', output, output] }).status === 0

export function useCachedPython() {
  if (existsSync(INSTALLED) && existsSync(PYTHON)) process.env.PATH = PROGRAMS + delimiter + process.env.PATH
}

/** Says whether the packages are there. If not, the tests that need them are skipped. */
export function preparePython() {
  const wanted = readFileSync(REQUIREMENTS, 'utf8')
  const isCurrent = existsSync(PYTHON) && existsSync(INSTALLED) && readFileSync(INSTALLED, 'utf8') === wanted
  if (!isCurrent) {
    if (!succeeds('python3', ['--version'])) return false
    console.error(`Installing the tests' Python packages in ${ENVIRONMENT}...`)
    if (!install()) {
      console.error('They could not be installed. That takes Python 3.11 or later, with its venv or pip module.')
      return false
    }
    writeFileSync(INSTALLED, wanted)
  }
  useCachedPython()
  return true
}

function install() {
  const args = ['install', '--quiet', '--disable-pip-version-check', '-r', REQUIREMENTS]
  if (succeeds(PYTHON, ['-m', 'pip', '--version']) || succeeds('python3', ['-m', 'venv', '--clear', ENVIRONMENT])) {
    return succeeds(PYTHON, ['-m', 'pip', ...args], 2)
  }
  // Without python3-venv, Debian makes an environment only if it need not put pip in it.
  return (
    succeeds('python3', ['-m', 'venv', '--clear', '--without-pip', ENVIRONMENT], 2) &&
    succeeds('python3', ['-m', 'pip', '--python', PYTHON, ...args], 2)
  )
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  if (preparePython()) console.log(PROGRAMS)
  else process.exitCode = 1
}
