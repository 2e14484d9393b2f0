import { join } from 'node:path'
import { readBackup, writeBackup } from '../../src/runtime/common/backup-files.js'
import { withSnapshotOfState } from '../../src/runtime/embedded/backup.js'
import { restoreState } from '../../src/runtime/embedded/restore.js'
import { destinationToRead, openDestination } from '../../src/sinks/destination.js'
import { scratch } from '../support/scratch.js'

export const newPlace = (name) => join(scratch(), name)

export async function backUp(state, to = newPlace('backup')) {
  const place = await openDestination(to, {})
  await withSnapshotOfState(state, scratch(), (snapshot) => writeBackup(place, snapshot, () => {}))
  return to
}

export const opened = async (backup) => readBackup(await destinationToRead(backup), () => {})

export async function restore(backup, state = newPlace('state')) {
  await restoreState(state, await opened(backup))
  return state
}

/** How much a backup caught between the tasks, and in the spool. */
export async function inFlightIn(backup) {
  const { parcels, uploads } = await opened(backup)
  const found = { blocks: 0, deltas: 0, uploadBytes: 0 }
  for await (const { blocks, deltas } of parcels) {
    found.blocks += blocks.length
    found.deltas += deltas.length
  }
  for await (const entries of uploads) for (const [, lines] of entries) found.uploadBytes += lines.length
  return found
}

export const failureOf = (work) =>
  work.then(
    () => 'it did not fail',
    (error) => error.message,
  )
