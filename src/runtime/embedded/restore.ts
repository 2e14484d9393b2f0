import { randomBytes } from 'node:crypto'
import { existsSync, readdirSync } from 'node:fs'
import { appendFile, mkdir, rm } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { METADATA_KEY, versionKey } from '../../engine/keys.js'
import { metadataCodec } from '../../engine/metadata.js'
import { parcelEntries } from '../../engine/parcels.js'
import { StoreLedger } from '../../sinks/ledger.js'
import { SPOOL_FOLDER } from '../../sources/spool/spool-folder.js'
import { stateFailure } from '../../state/failure.js'
import { claimStateFolder } from '../../state/state-folder.js'
import { type Entry, Store } from '../../state/store.js'
import { PingmillError } from '../../util/errors.js'
import { syncFolder } from '../../util/files.js'
import { type Backup, RESTORING, type SnapshotHead } from '../common/snapshot.js'
import { ControlFiles } from './control-files.js'
import { databaseFolder, PROGRESS_KEY, progressCodec } from './keys.js'

/** A new file system has the first, and a restore that was killed at once leaves the second. */
const HARMLESS = ['lost+found', 'control']

function refuseUnlessEmpty(folder: string, control: ControlFiles): void {
  if (control.all(RESTORING).size > 0)
    throw new PingmillError(`${folder} holds a part of another backup; remove the folder, or give another --state`)
  let names: string[]
  try {
    names = existsSync(folder) ? readdirSync(folder) : []
  } catch (error) {
    throw stateFailure('read', folder, error)
  }
  if (names.some((name) => !name.startsWith('.') && !HARMLESS.includes(name)))
    throw new PingmillError(`${folder} is not empty; give a new --state, and swap the folders afterwards`)
}

/** What Kafka's tasks do not store: the first start computes the rows, as it would after a change of settings. */
function headEntries({ origin, checkpoint, commits, metadata, windows }: SnapshotHead): Entry[] {
  const progress: Entry = [PROGRESS_KEY, progressCodec.encode({ ...checkpoint, ...checkpoint.tally, commits })]
  if (origin !== 'kafka') return [progress, [METADATA_KEY, metadataCodec.encode(metadata)]]
  const topologies = metadata.topologies.map((entry) => ({ ...entry, settings: null }))
  const version = randomBytes(16)
  const versions = Object.entries(windows).flatMap(([topology, own]) =>
    own.map((window): Entry => [versionKey(topology, window), version]),
  )
  return [progress, [METADATA_KEY, metadataCodec.encode({ ...metadata, topologies })], ...versions]
}

async function restoreSpool(folder: string, { uploads }: Backup): Promise<void> {
  const spool = join(folder, SPOOL_FOLDER)
  const attempt = (work: Promise<unknown>): Promise<unknown> =>
    work.catch((error) => Promise.reject(stateFailure('write', folder, error)))
  await attempt(rm(spool, { recursive: true, force: true }).then(() => mkdir(spool)))
  for await (const entries of uploads) {
    for (const [name, lines] of entries)
      await attempt(appendFile(join(spool, basename(name)), lines, { mode: 0o600, flush: true }))
  }
  await attempt(syncFolder(spool).then(() => syncFolder(folder)))
}

/** Loads a backup into a folder that is empty, or holds a part of this same backup. Nothing opens the state until it is whole. */
export async function restoreState(folder: string, backup: Backup): Promise<void> {
  const { head, digest } = backup
  const control = await ControlFiles.open(folder, { isRestoring: true })
  if (!control.all(RESTORING).has(digest)) refuseUnlessEmpty(folder, control)
  await control.put(RESTORING, digest, {})
  claimStateFolder(folder, 'embedded')
  const store = await Store.open(databaseFolder(folder), { isBrief: true })
  try {
    for await (const entries of backup.entries) await store.write(entries, { sync: false })
    let parcels = 0
    for await (const parcel of backup.parcels) await store.write(parcelEntries(parcels++, parcel), { sync: false })
    if (head.origin !== 'job') await restoreSpool(folder, backup)
    await new StoreLedger(store).save(head.ledger)
    await store.write(headEntries(head), { sync: true })
    for (const { kind, name, value } of head.control) await control.put(kind, name, value)
    await control.put(RESTORING, digest, null)
  } finally {
    await store.close()
  }
}
