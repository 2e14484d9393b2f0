/** Where records ended. `read` is the sum of the rest. */
export interface Counts {
  readonly read: number
  readonly accepted: number
  readonly duplicates: number
  readonly ignored: number
  readonly rejected: number
}

/** The counts as they are kept, with rejections by reason. Their field is `tally` since format 1 stored it so. */
export interface KeptCounts {
  readonly accepted: number
  readonly duplicates: number
  readonly ignored: number
  readonly rejected: Readonly<Record<string, number>>
}

export const NO_COUNTS: KeptCounts = { accepted: 0, duplicates: 0, ignored: 0, rejected: {} }

export function addCounts(a: KeptCounts, b: KeptCounts): KeptCounts {
  const rejected = { ...a.rejected }
  for (const [reason, count] of Object.entries(b.rejected)) rejected[reason] = (rejected[reason] ?? 0) + count
  return {
    accepted: a.accepted + b.accepted,
    duplicates: a.duplicates + b.duplicates,
    ignored: a.ignored + b.ignored,
    rejected,
  }
}

export function countsOf({ accepted, duplicates, ignored, rejected: reasons }: KeptCounts): Counts {
  const rejected = Object.values(reasons).reduce((sum, count) => sum + count, 0)
  return { read: accepted + duplicates + ignored + rejected, accepted, duplicates, ignored, rejected }
}
