// What the Kafka and registry launchers share: artifacts from Maven, and a Java process that ends with this one.
import { execFile, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'

const DEPENDENCY_PLUGIN = 'org.apache.maven.plugins:maven-dependency-plugin:3.6.1'
const START_TIMEOUT_MS = 180_000

export const run = promisify(execFile)

/** These start fastest and keep a small server small. */
export const JAVA_FLAGS = ['-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-Djava.net.preferIPv4Stack=true']

/** Why the servers cannot run here, or undefined if they can. */
export function missingJava() {
  const version = spawnSync('java', ['-version'], { encoding: 'utf8' }).stderr?.match(/version "(\d+)/)?.[1]
  if (!(Number(version) >= 17)) return 'Java 17 or later is not installed'
  if (spawnSync('mvn', ['--version']).status !== 0) return 'Maven (mvn) is not installed'
  return undefined
}

export async function maven(folder, goal, ...settings) {
  await run('mvn', ['-B', '-q', `${DEPENDENCY_PLUGIN}:${goal}`, ...settings], { cwd: folder }).catch((error) => {
    throw new Error(`Maven failed:\n${error.stdout ?? error.message}`)
  })
}

/** Copies each `group:artifact:version`, and all that it needs, into `folder`/lib. */
export async function copyJars(folder, artifacts) {
  const coordinates = (artifact) => {
    const [group, name, version] = artifact.split(':')
    return `<groupId>${group}</groupId><artifactId>${name}</artifactId><version>${version}</version>`
  }
  const dependencies = artifacts.map((artifact) => `<dependency>${coordinates(artifact)}</dependency>`).join('')
  const project = `${coordinates('local:jars:1')}<dependencies>${dependencies}</dependencies>`
  writeFileSync(join(folder, 'pom.xml'), `<project><modelVersion>4.0.0</modelVersion>${project}</project>`)
  await maven(folder, 'copy-dependencies', '-DincludeScope=runtime', '-DoutputDirectory=lib')
}

const running = new Set()
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL')
})

/** A server that can be stopped and started again. It is up once its log holds `readyWhen`. */
export class JavaServer {
  #options
  #child

  constructor(options) {
    this.#options = options
  }

  async start() {
    const { name, args, log, readyWhen } = this.#options
    const output = openSync(log, 'w')
    const child = spawn('java', [...JAVA_FLAGS, ...args], { stdio: ['ignore', output, output] })
    closeSync(output)
    this.#child = child
    running.add(child)
    child.on('exit', () => running.delete(child))
    const deadline = Date.now() + START_TIMEOUT_MS
    while (!readFileSync(log, 'utf8').includes(readyWhen)) {
      if (!running.has(child) || Date.now() > deadline) {
        await this.stop()
        const tail = readFileSync(log, 'utf8').split('\n').slice(-30).join('\n')
        throw new Error(`${name} did not start; ${log} ends with:\n${tail}`)
      }
      await sleep(100)
    }
  }

  async stop(signal = 'SIGKILL') {
    if (!running.has(this.#child)) return
    this.#child.kill(signal)
    await once(this.#child, 'exit')
  }
}
