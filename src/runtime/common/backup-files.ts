// A backup is a folder or an S3 prefix. `backup.json` is written last, and has the format, the size and SHA-256 of each
// part, and a checksum of its own. A part is an LZ4 frame of entries: the lengths of a key and a value as 32-bit
// little-endian numbers, and then both. The parts are named for the members of a snapshot, and its head is JSON.

import { createHash } from 'node:crypto'
import stringify from 'fast-json-stable-stringify'
import { compressFrame, decompressFrame } from 'lz4-napi'
import { type Parcel, parcelCodec } from '../../engine/parcels.js'
import type { Destination } from '../../sinks/destination.js'
import type { Entry } from '../../state/store.js'
import { PingmillError } from '../../util/errors.js'
import type { Backup, OnProgress, Snapshot, SnapshotHead } from './snapshot.js'

const INDEX_PATH = 'backup.json'
const FORMAT = 1
/** The size of a part before compression. Two parts are held at a time. */
const PART_BYTES = 8 << 20
const LENGTHS_BYTES = 8
const MEGABYTE = 1e6

type Member = keyof Snapshot
type Batches = AsyncIterable<readonly Entry[]> | Iterable<readonly Entry[]>

interface Part {
  readonly path: string
  readonly bytes: number
  readonly sha256: string
}

interface Index {
  readonly format: number
  readonly parts: readonly Part[]
}

export interface StoredBackup extends Backup {
  readonly bytes: number
}

const sha256Of = (content: Buffer | string): string => createHash('sha256').update(content).digest('hex')
const pathOf = (member: Member, number: number): string => `${member}-${String(number).padStart(6, '0')}.lz4`
const bytesIn = (parts: readonly Part[]): number => parts.reduce((sum, { bytes }) => sum + bytes, 0)

/** JSON has no infinity, and times that have not come are minus that. */
const INFINITIES = new Map([Infinity, -Infinity].map((number) => [`\u0000${number}`, number]))
const headText = (head: SnapshotHead): string =>
  JSON.stringify(head, (_key, value) => (value === Infinity || value === -Infinity ? `\u0000${value}` : value))
const parseHead = (text: string): SnapshotHead => JSON.parse(text, (_key, value) => INFINITIES.get(value) ?? value)

async function* packed(batches: Batches): AsyncGenerator<Buffer> {
  let [part, used] = [Buffer.alloc(0), 0]
  for await (const entries of batches) {
    for (const [key, value] of entries) {
      const most = LENGTHS_BYTES + 3 * key.length + value.length
      if (used + most > part.length) {
        if (used > 0) yield part.subarray(0, used)
        part = Buffer.allocUnsafe(Math.max(PART_BYTES, most))
        used = 0
      }
      const keyBytes = part.write(key, used + LENGTHS_BYTES)
      used = part.writeUInt32LE(value.length, part.writeUInt32LE(keyBytes, used)) + keyBytes
      part.set(value, used)
      used += value.length
    }
  }
  if (used > 0) yield part.subarray(0, used)
}

function unpacked(part: Buffer): Entry[] {
  const entries: Entry[] = []
  for (let at = 0; at < part.length; ) {
    const valueAt = at + LENGTHS_BYTES + part.readUInt32LE(at)
    const end = valueAt + part.readUInt32LE(at + 4)
    entries.push([part.toString(undefined, at + LENGTHS_BYTES, valueAt), part.subarray(valueAt, end)])
    at = end
  }
  return entries
}

/** Starts the work on each item while the caller, or the source, is busy with its neighbour. */
async function* overlapped<Item, Result>(
  items: AsyncIterable<Item> | Iterable<Item>,
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  let running: Promise<Result> | undefined
  for await (const item of items) {
    const earlier = running
    running = work(item)
    // A failure is met in its turn.
    running.catch(() => {})
    if (earlier) yield await earlier
  }
  if (running) yield await running
}

export async function refuseIfTaken(place: Destination): Promise<void> {
  if (await place.stat(INDEX_PATH))
    throw new PingmillError(`${place.name} holds a backup already; give another --to, or remove that one`)
}

/** Gives the backup's size in bytes. What a backup that was cut short has left in the place is replaced. */
export async function writeBackup(place: Destination, snapshot: Snapshot, onProgress: OnProgress): Promise<number> {
  async function* parcels(): AsyncGenerator<Entry[]> {
    for await (const parcel of snapshot.parcels) yield [['', parcelCodec.encode(parcel)]]
  }
  const members: Record<Member, Batches> = {
    head: [[['', Buffer.from(headText(snapshot.head))]]],
    parcels: parcels(),
    uploads: snapshot.uploads,
    entries: snapshot.entries,
  }
  const parts: Part[] = []
  const versions = new Map<string, string | undefined>()
  for (const member of Object.keys(members) as Member[]) {
    let count = 0
    const put = async (plain: Buffer): Promise<Part> => {
      const [path, bytes] = [pathOf(member, ++count), await compressFrame(plain)]
      await refuseIfTaken(place)
      await place.put(path, bytes)
      versions.set(path, (await place.stat(path))?.version)
      return { path, bytes: bytes.length, sha256: sha256Of(bytes) }
    }
    for await (const part of overlapped(packed(members[member]), put)) {
      parts.push(part)
      onProgress(Math.ceil(bytesIn(parts) / MEGABYTE), 0, 'MB written')
    }
    let last = count
    while (await place.stat(pathOf(member, last + 1))) last++
    // From the last down, so that a kill leaves no gap for the next look to stop at.
    for (; last > count; last--) await place.remove(pathOf(member, last))
  }
  for (const [path, version] of versions) {
    if ((await place.stat(path))?.version !== version)
      throw new PingmillError(`something else has changed ${path} in ${place.name}; give each backup its own --to`)
  }
  const index: Index = { format: FORMAT, parts }
  await place.put(INDEX_PATH, `${JSON.stringify({ ...index, sha256: sha256Of(stringify(index)) }, null, 2)}\n`)
  return bytesIn(parts)
}

function damaged(place: Destination, fault: string): PingmillError {
  return new PingmillError(`the backup in ${place.name} is damaged: ${fault}; copy it again, or take another`)
}

async function readIndex(place: Destination): Promise<Index & { readonly digest: string }> {
  const bytes = await place.readBytes(INDEX_PATH)
  if (!bytes) throw new PingmillError(`${place.name} has no ${INDEX_PATH}, so it is no backup, or one that did not end`)
  let found: Index & { readonly sha256: string }
  try {
    found = { ...JSON.parse(new TextDecoder().decode(bytes)) }
  } catch {
    throw damaged(place, `${INDEX_PATH} is not JSON in UTF-8`)
  }
  const { sha256, ...index } = found
  if (index.format > FORMAT) {
    throw new PingmillError(
      `the backup in ${place.name} has format ${Number(index.format)}, and this pingmill reads format ${FORMAT}; upgrade pingmill`,
    )
  }
  if (sha256Of(stringify(index)) !== sha256) throw damaged(place, `${INDEX_PATH} fails its checksum`)
  return { ...index, digest: sha256 }
}

/** Checks every part before it resolves, and each again as it is read. */
export async function readBackup(place: Destination, onProgress: OnProgress): Promise<StoredBackup> {
  const { parts, digest } = await readIndex(place)
  const total = bytesIn(parts)
  const counter = (unit: string): ((part: Part) => Promise<Buffer>) => {
    let done = 0
    return async ({ path, bytes: size, sha256 }) => {
      const bytes = await place.readBytes(path)
      if (!bytes) throw damaged(place, `${path} is missing`)
      if (bytes.length !== size) throw damaged(place, `${path} has ${bytes.length} bytes, not ${size}`)
      if (sha256Of(bytes) !== sha256) throw damaged(place, `${path} fails its checksum`)
      done += size
      onProgress(Math.ceil(done / MEGABYTE), Math.ceil(total / MEGABYTE), unit)
      return bytes
    }
  }
  const [check, load] = [counter('MB checked'), counter('MB loaded')]
  for await (const _bytes of overlapped(parts, check));

  async function* entriesOf(member: Member): AsyncGenerator<Entry[]> {
    const own = parts.filter(({ path }) => path.startsWith(`${member}-`))
    for await (const plain of overlapped(own, (part) => load(part).then(decompressFrame))) yield unpacked(plain)
  }
  async function* parcels(): AsyncGenerator<Parcel> {
    for await (const entries of entriesOf('parcels')) for (const [, bytes] of entries) yield parcelCodec.decode(bytes)
  }
  const [[, head]] = (await entriesOf('head').next()).value
  return {
    digest,
    bytes: total,
    head: parseHead(String(head)),
    entries: entriesOf('entries'),
    parcels: parcels(),
    uploads: entriesOf('uploads'),
  }
}
