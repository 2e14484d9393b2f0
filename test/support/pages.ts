// Reads the manual's pages, so that tests run their own text.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import * as assert from 'uvu/assert'
import { packageFile } from '../../src/util/files.js'
import { pingmill } from './cli.js'
import { linesFile } from './outputs.js'
import { python } from './python.js'
import { scratch } from './scratch.js'

export const TUTORIAL = 'docs/tutorial.md'
export const QUESTIONS = 'docs/questions.md'

/** In the order in which their commands can run: the README makes the pings that the others use, and the page of commands ends with a reset. */
const PAGES = [
  ...new Set([
    'README.md',
    'docs/kafka.md',
    'docs/operations.md',
    ...readdirSync(packageFile('docs')).map((name) => `docs/${name}`),
    'CONTRIBUTING.md',
  ]),
].filter((path) => path.endsWith('.md'))

export const textOf = (page) => readFileSync(packageFile(page), 'utf8')

/** The fenced blocks in one language. */
export const blocksIn = (text, language) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code)

/** What follows `npx pingmill` on each line that begins with it. */
export const commandsIn = (text) => [...text.matchAll(/^npx pingmill (.*)/gm)].map(([, command]) => command)

/** The procedures of operations.md start many services, so backup/manual.faults.ts runs those. */
const beforeProcedures = (text) => text.split('\n## Backup and restore\n')[0]

/** The commands of every page but the tutorial, which has a folder of its own. Each comes once. */
export const manualCommands = () => [
  ...new Set(PAGES.flatMap((page) => (page === TUTORIAL ? [] : commandsIn(beforeProcedures(textOf(page)))))),
]

/** For those commands: a service stops by itself and takes a free port, and there are fewer pings and folds. */
export const BRIEFLY = {
  PINGMILL_UNTIL_CAUGHT_UP: '1',
  PINGMILL_PORT: '0',
  PINGMILL_CLIENTS: '400',
  PINGMILL_FOLDS: '1',
}

/** A new folder with the examples that the commands name. */
export function folderWithExamples() {
  const folder = scratch()
  cpSync(packageFile('examples'), join(folder, 'examples'), { recursive: true })
  return folder
}

export async function follow(command, options) {
  const { status, stderr } = await pingmill(command.split(/ +/), options)
  assert.is(status, 0, `pingmill ${command}\n${stderr}`)
}

/** Saves the topology that the tutorial prints, under the name that it gives. */
export function saveTutorialTable(folder) {
  const [, name, code] = /Save this as `(.*?)`:\n\n```ts\n(.*?)```/s.exec(textOf(TUTORIAL))
  writeFileSync(join(folder, name), code)
}

/**
 * The tutorial's pings and its last run, which writes all that the earlier one does, with this checkout's build.
 * `morePings` join those that it makes up.
 */
export async function followTutorial(cwd, { env = {}, morePings = [] } = {}) {
  const [generate, ...others] = commandsIn(textOf(TUTORIAL))
  await follow(generate, { cwd, env })
  if (morePings.length > 0) linesFile(morePings, join(cwd, 'pings/more.ndjson'))
  saveTutorialTable(cwd)
  await follow(others.at(-1), { cwd, env })
}

const QUERY = `
import duckdb, json, os, sys
os.chdir(sys.argv[1])
connection = duckdb.connect()
results = [connection.execute(sql).fetchall() for sql in sys.argv[2:]]
json.dump(results, sys.stdout, default=str)
`

/** The rows of each piece of SQL, run in turn by one DuckDB in `folder`. */
export const query = async (folder, statements) => JSON.parse(await python('-c', QUERY, folder, ...statements))

/** The page of questions: its set-up, and each question's `title`, `sql` and the cells of the result that it `shows`. */
export function readQuestions() {
  const [opening, ...sections] = textOf(QUESTIONS).split(/^### (?=\d)/m)
  const questions = sections.map((section) => {
    const [, title, sql, table] = /^(.*?)\n.*?```sql\n(.*?)```\n\n(.*?)\n\n/s.exec(section)
    const cellsOf = (line) =>
      line
        .split('|')
        .slice(1, -1)
        .map((cell) => cell.trim())
    return { title, sql, shows: table.split('\n').slice(2).map(cellsOf) }
  })
  return { setUp: blocksIn(opening, 'sql'), questions }
}
