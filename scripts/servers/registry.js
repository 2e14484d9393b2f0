// Apicurio Registry, from its Maven artifact, on loopback. It keeps schemas in memory only.
import { mkdirSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { cached } from '../cache.js'
import { JavaServer, maven, run } from './java.js'

const VERSION = '2.3.1.Final'

export const fetchRegistry = () =>
  cached(`apicurio-${VERSION}`, async (folder) => {
    const artifact = `io.apicurio:apicurio-registry-app:${VERSION}:tar.gz:all`
    await maven(folder, 'copy', `-Dartifact=${artifact}`, `-DoutputDirectory=${folder}`)
    const archive = readdirSync(folder).find((name) => name.endsWith('.tar.gz'))
    await run('tar', ['-xzf', archive], { cwd: folder })
    rmSync(join(folder, archive))
  })

/** `url` is where it serves Confluent's API. */
export async function startRegistry(folder, port) {
  mkdirSync(folder, { recursive: true })
  const args = [
    '-Xmx384m',
    '-Dquarkus.http.host=127.0.0.1',
    `-Dquarkus.http.port=${port}`,
    '-Dregistry.rules.global.compatibility=BACKWARD',
    '-Dregistry.rules.global.validity=FULL',
    '-jar',
    join(await fetchRegistry(), `apicurio-registry-app-${VERSION}-runner.jar`),
  ]
  const log = join(folder, 'registry.log')
  const server = new JavaServer({ name: 'The registry', args, log, readyWhen: 'Listening on' })
  await server.start()
  return { url: `http://127.0.0.1:${port}/apis/ccompat/v6`, server, stop: (signal) => server.stop(signal) }
}
