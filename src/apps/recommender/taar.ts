// The two files that the collaborative recommender of Mozilla's TAAR service reads.
import type { Addon } from './model.js'
import { sevenDigits } from './scoring.js'

interface Hashed {
  /** Each hash's place in the add-ons. */
  readonly owners: ReadonlyMap<number, number>
  readonly collisions: readonly { readonly hash: number; readonly kept: Addon; readonly dropped: Addon }[]
}

interface TaarExports {
  readonly itemMatrix: readonly { readonly id: number; readonly features: readonly number[] }[]
  readonly addonMapping: Readonly<Record<number, { name: string; id: string; isWebextension: boolean }>>
}

/** Java's `String.hashCode`, cut to 23 bits. */
export function positiveHash(id: string): number {
  let hash = 0
  for (let i = 0; i < id.length; i++) hash = (Math.imul(31, hash) + id.charCodeAt(i)) | 0
  return hash & 0x7fffff
}

/** `addons` are most installed first, and the first with a hash keeps it. */
export function hashAddons(addons: readonly Addon[]): Hashed {
  const owners = new Map<number, number>()
  const collisions = []
  for (const [place, addon] of addons.entries()) {
    const hash = positiveHash(addon.id)
    const owner = owners.get(hash)
    if (owner === undefined) owners.set(hash, place)
    else collisions.push({ hash, kept: addons[owner], dropped: addon })
  }
  return { owners, collisions }
}

/**
 * TAAR scores a client from every row of the matrix, but recommends only what the mapping calls a WebExtension. So a
 * side-loaded or excluded add-on has a row and no mapping.
 */
export function taarExports(addons: readonly Addon[], rows: Float32Array): TaarExports {
  const factors = rows.length / addons.length
  const itemMatrix = []
  const mapping = []
  for (const [hash, place] of hashAddons(addons).owners) {
    const { id, name, barred } = addons[place]
    const row = rows.subarray(place * factors, (place + 1) * factors)
    itemMatrix.push({ id: hash, features: Array.from(row, sevenDigits) })
    if (barred === null || barred === 'not-allowed') mapping.push([hash, { name, id, isWebextension: barred === null }])
  }
  return { itemMatrix, addonMapping: Object.fromEntries(mapping) }
}
