// Format 1 kept a summary of each window of four tables, which is all that is left of the windows that it sealed.
import type { Window } from '../../api/period.js'
import { bundledSchema } from '../../api/schema.js'
import type { Topology } from '../../api/topology.js'
import { summariesKey, windowOfPart } from '../../engine/keys.js'
import type { TableSource } from '../../engine/tables.js'
import { codecFor } from '../../state/avro.js'
import { partsOf, under } from '../../state/keys.js'
import type { Store, StoreReader } from '../../state/store.js'
import { type ChurnSummary, DIMENSIONS, type LabelCount, type Outline, type Slice } from './shapes.js'

interface Stored<Summary> {
  readonly key: string
  readonly window: Window
  /** The number of the commit that had last changed the window, a space, and a digest of settings. */
  readonly stamp: string
  readonly summary: Summary
}

type Goals = { readonly channel: string } & Readonly<Record<string, number>>
type Android = { readonly clients: number } & Readonly<Record<'device' | 'osversion' | 'appversion', LabelCount[]>>

/** Where a summary's name for a number is not the chart's. */
const GOALS_NUMBERS: Readonly<Record<string, string>> = {
  n_clients: 'clients',
  n_self_install_clients: 'installers',
  n_new_clients: 'newClients',
  n_new_self_install_clients: 'newInstallers',
}

async function stored<Summary>(store: StoreReader, table: string): Promise<Stored<Summary>[]> {
  const all: Stored<Summary>[] = []
  for await (const entries of store.scan(under(summariesKey(table)))) {
    for (const [key, json] of entries)
      all.push({ key, window: windowOfPart(partsOf(key)[3]), ...JSON.parse(String(json)) })
  }
  return all
}

/** Format 1's cells also had a first version and an age, between the dimensions and the sums. */
function churnSummary({ values, cells }: ChurnSummary): ChurnSummary {
  const kept = DIMENSIONS.length
  const isKept = (place: number): boolean => place < kept || place >= kept + 2
  return { values: values.slice(0, kept), cells: cells.filter((_, at) => isKept(at % (kept + 4))) }
}

/** A table's former summaries, in the shape that its panel uses. */
export async function formerSummaries(store: StoreReader, table: string): Promise<Map<Window, unknown>> {
  const all = await stored<never>(store, table)
  return new Map(all.map(({ window, summary }) => [window, table === 'churn' ? churnSummary(summary) : summary]))
}

function goalsSlice(channels: readonly Goals[], { keys, numbers }: Outline): Slice {
  const groups = channels.map(
    (goals) => [[goals.channel], numbers.map((name) => goals[GOALS_NUMBERS[name] ?? name] ?? null)] as const,
  )
  return [{ by: keys, groups, isCut: false }]
}

function androidSlice({ clients, ...facets }: Android): Slice {
  const byFacet = Object.entries(facets).map(([key, counts]) => ({
    by: [key],
    groups: counts.map(([label, count]) => [[label], [count]] as const),
    isCut: counts.reduce((sum, [, count]) => sum + count, 0) < clients,
  }))
  return [{ by: [], groups: [[[], [clients]]], isCut: false }, ...byFacet]
}

/** The summaries of the other two tables serve only their panels. */
export async function formerSlices(store: StoreReader, outline: Outline): Promise<Map<Window, Slice>> {
  const sliceOf = { 'addon-okrs': goalsSlice, 'android-clients': androidSlice }[outline.builtIn ? outline.name : '']
  if (!sliceOf) return new Map()
  const summaries = await stored<never>(store, outline.name)
  return new Map(summaries.map(({ window, summary }) => [window, sliceOf(summary, outline)]))
}

function versionOf(stamp: string): string {
  return codecFor(bundledSchema('window-stamp'))
    .encode({ commit: Number.parseInt(stamp, 10) })
    .toString('hex')
}

/** Removes the summaries of windows that have changed since, which must not stand for them once they are sealed. */
export async function dropOutdated(store: Store, source: TableSource, topologies: readonly Topology[]): Promise<void> {
  for (const topology of topologies.filter(({ builtIn }) => builtIn)) {
    const summaries = (await Promise.all(topology.tables.map(({ name }) => stored(store, name)))).flat()
    if (summaries.length === 0) continue
    const versions = await source.windows(topology)
    const outdated = summaries.filter(
      ({ window, stamp }) => versions.has(window) && versions.get(window) !== versionOf(stamp),
    )
    // The write is not synced, since sealing syncs the store.
    if (outdated.length > 0)
      await store.write(
        outdated.map(({ key }) => [key, null]),
        { sync: false },
      )
  }
}
