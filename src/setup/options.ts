import type { Topology } from '../api/topology.js'
import { DEFAULT_LIMITS, type Limits } from '../decode/records.js'

export interface LimitOptions {
  /** In bytes, once decompressed. 8 MiB unless given. */
  readonly maxRecordSize?: number
  /** 512 unless given. */
  readonly maxDepth?: number
}

/** Each is named for its flag. */
export interface TableOptions extends LimitOptions {
  /** The AMO dump, as a path or URL. */
  readonly amo?: string
  /** A folder or URL that holds the product-details files. */
  readonly releases?: string
  readonly minInstalls?: number
  readonly localeChannels?: readonly string[]
  readonly app?: string
  /** In days. Without it, a state keeps the one that it has. */
  readonly retention?: number
  /** Topologies to run beside the built-in ones, or the files that export them. */
  readonly topology?: readonly (Topology | string)[]
}

export interface OutputOptions {
  /** Folders or `s3://bucket/prefix`. */
  readonly out: string | readonly string[]
  readonly s3Acl?: string
}

export function limitsOf({ maxRecordSize, maxDepth }: LimitOptions): Limits {
  return {
    maxRecordBytes: maxRecordSize ?? DEFAULT_LIMITS.maxRecordBytes,
    maxDepth: maxDepth ?? DEFAULT_LIMITS.maxDepth,
  }
}
