import { execFile, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'
import { eventually } from './eventually.js'
import { reservePort } from './kafka.js'
import { available } from './skip.js'

const DEBIAN = '/usr/lib/postgresql'
const run = promisify(execFile)

const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : []
const programs = [...process.env.PATH.split(delimiter), ...versions].find((folder) =>
  ['initdb', 'postgres', 'psql'].every((name) => existsSync(join(folder, name))),
)

export const postgresAvailable = (what) =>
  available(programs, what, "it needs PostgreSQL's initdb, postgres and psql; on Debian, apt-get install postgresql")

/** A new server, which trusts its one user, with a database of that name. */
export async function startPostgres(user) {
  // PostgreSQL refuses to run as root.
  const idOf = (flag) => Number(spawnSync('id', [flag, 'nobody']).stdout)
  const owner = process.getuid() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : {}
  const folder = mkdtempSync(join(tmpdir(), 'pingmill-postgres-'))
  if (owner.uid) chownSync(folder, owner.uid, owner.gid)
  const options = { ...owner, cwd: folder }
  await run(join(programs, 'initdb'), ['-D', folder, '-U', user, '-A', 'trust', '-E', 'UTF8', '--no-sync'], options)
  const port = await reservePort()
  const flags = ['-D', folder, '-h', '127.0.0.1', '-p', String(port), '-k', folder, '-F']
  const server = spawn(join(programs, 'postgres'), flags, { ...options, stdio: 'ignore' })
  process.on('exit', () => server.kill('SIGQUIT'))
  const query = async (sql, database = user) => {
    const address = `postgresql://${user}@127.0.0.1:${port}/${database}`
    return (await run(join(programs, 'psql'), [address, '-XAtc', sql], { maxBuffer: 64 << 20 })).stdout
  }
  await eventually('PostgreSQL is up', () => query(`create database ${user}`, 'postgres').catch(() => false))
  return {
    port,
    query,
    async stop() {
      server.kill('SIGQUIT')
      await once(server, 'exit')
      rmSync(folder, { recursive: true, force: true })
    },
  }
}
