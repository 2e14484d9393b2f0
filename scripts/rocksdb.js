// Puts the binaries of the `rocksdb` package in dist/rocksdb/.
// Its install script aborts on most Nodes and then starts a compiler, and npm 10 runs the script of every dependency.
// So package.json names it as an optional peer, which npm does not install, and the build only unpacks it.
import { execSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const INTEGRITY = 'sha512-SN9RRLfqDEGfZ6MgfjpQ4DIn3+TdN5ECKYHgeuPKFy6Yw0I9hYyE46giLidngjZU47JXUmWXJDZuU1CyEcf4Fw=='
const FILES = {
  'linux-x64-glibc.node': 'prebuilds/linux-x64/node.napi.glibc.node',
  'linux-x64-musl.node': 'prebuilds/linux-x64/node.napi.musl.node',
  'darwin.node': 'prebuilds/darwin-x64+arm64/node.napi.node',
  'win32-x64.node': 'prebuilds/win32-x64/node.napi.node',
  LICENSE: 'LICENSE',
  'LICENSE.rocksdb': 'deps/rocksdb/rocksdb/LICENSE.Apache',
  'LICENSE.leveldb': 'deps/rocksdb/rocksdb/LICENSE.leveldb',
  'LICENSE.snappy': 'deps/snappy/snappy-1.1.7/COPYING',
}

const SHT_DYNSYM = 11
const STT_FUNC = 2
const STV_PROTECTED = 3
const SYMBOL_BYTES = 24

/**
 * Most Node binaries export their own `std::regex`, of another C++ ABI, which the dynamic linker prefers to the addon's:
 * it then aborts as it loads (Level/rocksdb#228). A protected symbol cannot be replaced. Every function is protected, as
 * `-Bsymbolic-functions` would have it, but of the data only the regex's, since libstdc++ must share some of the rest.
 */
function protectSymbols(elf) {
  const offsetAt = (at) => Number(elf.readBigUInt64LE(at))
  const sections = Array.from({ length: elf.readUInt16LE(0x3c) }, (_, index) => {
    const at = offsetAt(0x28) + index * elf.readUInt16LE(0x3a)
    const [type, link] = [elf.readUInt32LE(at + 0x04), elf.readUInt32LE(at + 0x28)]
    return { type, link, start: offsetAt(at + 0x18), size: offsetAt(at + 0x20) }
  })
  const symbols = sections.find(({ type }) => type === SHT_DYNSYM)
  for (let at = symbols.start; at < symbols.start + symbols.size; at += SYMBOL_BYTES) {
    const nameAt = sections[symbols.link].start + elf.readUInt32LE(at)
    const name = elf.toString('latin1', nameAt, elf.indexOf(0, nameAt))
    const isDefined = elf.readUInt16LE(at + 6) !== 0
    const isFunction = (elf[at + 4] & 0xf) === STT_FUNC
    if (isDefined && (isFunction || /regex|St8__detail/.test(name))) elf[at + 5] = STV_PROTECTED
  }
}

export function unpackRocksdb(destination) {
  const version = JSON.parse(readFileSync('package.json', 'utf8')).peerDependencies.rocksdb
  const folder = mkdtempSync(join(tmpdir(), 'pingmill-rocksdb-'))
  try {
    // This runs in the project for the sake of its .npmrc, and inherits the flags of an `npm pack` that started the build.
    const flags = `--prefer-offline --dry-run=false --loglevel=error --pack-destination "${folder}"`
    execSync(`npm pack rocksdb@${version} ${flags}`, { stdio: ['ignore', 'ignore', 2] })
    const archive = `rocksdb-${version}.tgz`
    const hash = createHash('sha512').update(readFileSync(join(folder, archive)))
    if (`sha512-${hash.digest('base64')}` !== INTEGRITY) throw new Error(`${archive} does not have the pinned checksum`)
    const members = Object.values(FILES).map((path) => `package/${path}`)
    execSync(`tar -xzf ${archive} ${members.join(' ')}`, { cwd: folder })

    const draft = `${destination}.draft`
    mkdirSync(draft, { recursive: true })
    for (const [name, path] of Object.entries(FILES)) {
      const bytes = readFileSync(join(folder, 'package', path))
      if (name.startsWith('linux-')) protectSymbols(bytes)
      writeFileSync(join(draft, name), bytes)
    }
    rmSync(destination, { recursive: true, force: true })
    renameSync(draft, destination)
  } finally {
    rmSync(folder, { recursive: true, force: true })
  }
}
