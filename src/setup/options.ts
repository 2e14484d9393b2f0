import { availableParallelism } from 'node:os'
import type { Source } from '../../topologies/source.js'
import type { Topology } from '../api/topology.js'
import { DEFAULT_LIMITS, type GleanTable, type Limits } from '../decode/records.js'
import { UsageError } from '../util/errors.js'

export interface LimitOptions {
  /** In bytes, once decompressed. 8 MiB unless given. */
  readonly maxRecordSize?: number
  /** 512 unless given. */
  readonly maxDepth?: number
  /** Where a wrapper holds its ping, such as `event.body`. */
  readonly pingAt?: string
  /** The BigQuery table that Glean rows are from, such as `firefox_desktop.baseline`. */
  readonly gleanTable?: string
}

/** Each is named for its flag. */
export interface TableOptions extends LimitOptions {
  /** The AMO dump, as a path or URL. */
  readonly amo?: string
  /** A folder or URL that holds the product-details files. */
  readonly releases?: string
  readonly minInstalls?: number
  readonly localeChannels?: readonly string[]
  /** Which of Firefox desktop's pings count. `legacy` unless given. */
  readonly source?: Source
  readonly app?: string
  /** In days. Without it, a state keeps the one that it has. */
  readonly retention?: number
  /** The days for which the rows of group tables outlive their window's sealing. Without it, a state keeps what it has. */
  readonly history?: number
  /** The built-in topologies to run, by name. All, unless given. */
  readonly tables?: readonly string[]
  /** Topologies to run beside the built-in ones, or the files that export them. */
  readonly topology?: readonly (Topology | string)[]
}

export interface OutputOptions {
  /** Folders or `s3://bucket/prefix`. */
  readonly out: string | readonly string[]
  readonly s3Acl?: string
}

/** Takes jq's `.a[0].b` and JSONPath's `$.a[0].b` as well as `a.0.b`. */
function keysOf(path: string): string[] {
  const keys = path
    .replace(/\[(\d+)\]/g, '.$1')
    .replace(/^\$?\./, '')
    .split('.')
  if (keys.includes('')) throw new UsageError('--ping-at takes keys joined by dots, such as event.body')
  return keys
}

/** Takes the full name too: `moz-fx-data-shared-prod.firefox_desktop_stable.baseline_v1`. */
function gleanTableOf(name: string): GleanTable {
  const [, namespace, type] = /^(?:[\w-]+[.:])?([\w-]+?)(?:_stable|_live)?\.([\w-]+?)(?:_v\d+)?$/.exec(name) ?? []
  if (!type) throw new UsageError('--glean-table takes a dataset and a table, such as firefox_desktop.baseline')
  return { namespace: namespace.replaceAll('_', '-'), type: type.replaceAll('_', '-') }
}

export function limitsOf({ maxRecordSize, maxDepth, pingAt, gleanTable }: LimitOptions): Limits {
  return {
    maxRecordBytes: maxRecordSize ?? DEFAULT_LIMITS.maxRecordBytes,
    maxDepth: maxDepth ?? DEFAULT_LIMITS.maxDepth,
    pingAt: pingAt === undefined ? undefined : keysOf(pingAt),
    gleanTable: gleanTable === undefined ? undefined : gleanTableOf(gleanTable),
  }
}

/** More cannot help, since one thread sorts what they decode. */
const MOST_DECODING_THREADS = 8

export function decodingThreadsOf({ threads }: { readonly threads?: number }): number {
  return threads ?? Math.min(availableParallelism(), MOST_DECODING_THREADS)
}

/** The places that a job's flags name, which hold no pings even if they lie in an input's folder. */
export function ownFilesOf(options: TableOptions & Partial<OutputOptions> & { readonly state?: string }): string[] {
  return [options.out, options.state, options.amo, options.releases].flat().filter((path) => path !== undefined)
}
