// The files that a destination has in place of a state's own: those that hold more of their window, and those of sealed
// windows, which the state can no longer write.

import { allEnded, mapAtOnce } from '../util/concurrency.js'
import { groupBy } from '../util/group-by.js'
import type { Extents } from './extents.js'
import { CHECKS_AT_ONCE, type Inventory } from './inventory.js'
import { type FileRevisions, isSealed, recordKey, type WindowRecord } from './ledger.js'
import { entryOf, type Manifest, type ManifestEntry } from './manifest.js'

/** A window whose files in one destination are from an input that had more of it, and differ from the state's. */
export interface KeptWindow {
  readonly destination: string
  readonly record: WindowRecord
  readonly files: readonly ManifestEntry[]
  /** Otherwise the state's input ends before the window closes. */
  readonly beganLater: boolean
}

/** The files of sealed windows that one destination lacks, or has with other bytes than the state wrote. */
export interface SealedMismatch {
  readonly destination: string
  readonly missing: readonly string[]
  readonly different: readonly string[]
}

export interface Differences {
  readonly kept: readonly KeptWindow[]
  readonly mismatches: readonly SealedMismatch[]
}

/** As of the inventory's last look. */
export function keptIn(inventory: Inventory, record: WindowRecord | undefined): ManifestEntry[] {
  return record?.kept.filter((entry) => inventory.wasVerified(entry)) ?? []
}

const isOwn = ({ files }: WindowRecord, { path, sha256 }: ManifestEntry): boolean =>
  files.some((file) => file.path === path && file.sha256 === sha256)

/** Updates the `kept` of the records. They are in the ledger, so that a deleted manifest does not unprotect them. */
export async function findKeptFiles(
  records: readonly WindowRecord[],
  manifests: readonly Manifest[],
  {
    revisions,
    inventories,
    extents,
  }: { revisions: FileRevisions; inventories: readonly Inventory[]; extents: Extents },
): Promise<void> {
  const listed = groupBy(
    manifests.flatMap(({ files }) => files),
    recordKey,
  )
  await mapAtOnce(records, CHECKS_AT_ONCE, async (record) => {
    const recorded = record.files.map((file) => entryOf(file, record))
    const candidates = [
      ...recorded.filter((entry) => record.stamp === '' || (!record.sealed && extents.isFromEarlierTopology(entry))),
      ...(listed.get(recordKey(record)) ?? []).filter((entry) => record.stamp === '' || !isOwn(record, entry)),
      ...record.kept,
    ]
    const kept: ManifestEntry[] = []
    for (const entry of new Map(candidates.map((each) => [`${each.sha256} ${each.path}`, each])).values()) {
      if (!isSealed(record) && !extents.yieldsTo(entry)) continue
      const held = inventories.map((each) => (isSealed(record) ? each.verifySettled(entry) : each.verify(entry)))
      if ((await allEnded(held)).includes(true)) kept.push(entry)
    }
    if (candidates.length > 0) revisions.update(record, { kept })
  })
}

/** Where the destinations differ from the state, and no publish will mend that. It does no I/O. */
export function differencesIn(
  inventories: readonly Inventory[],
  records: readonly WindowRecord[],
  extents: Extents,
): Differences {
  const kept: KeptWindow[] = []
  const mismatches = inventories.flatMap((inventory) => {
    const destination = inventory.destination.name
    const paths = new Set<string>()
    for (const record of records) {
      const files = keptIn(inventory, record)
      const differing = [
        ...record.files.filter((file) => !inventory.wasVerified(file)),
        ...files.filter((entry) => !isOwn(record, entry)),
      ]
      if (differing.length === 0) continue
      if (files.some((entry) => extents.yieldsTo(entry))) {
        const beganLater = files.some((entry) => extents.beganLater(entry))
        if (record.stamp !== '') kept.push({ destination, record, files, beganLater })
      } else if (record.sealed) for (const { path } of differing) paths.add(path)
    }
    const sorted = [...paths].sort()
    const missing = sorted.filter((path) => !inventory.has(path))
    return paths.size > 0 ? [{ destination, missing, different: sorted.filter((path) => inventory.has(path)) }] : []
  })
  return { kept, mismatches }
}
