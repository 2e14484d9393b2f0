import { field, type ValuesOf } from '../src/api/index.js'
import { type Histogram, hasOverflowed, histogram } from './firefox.js'
import { metric } from './glean.js'

export const syncFields = {
  syncEnabled: field.flag('environment.services.syncEnabled'),
  /** Firefox sent this until `syncEnabled` replaced it in 2019. */
  syncConfigured: histogram('payload.histograms.WEAVE_CONFIGURED.values'),
  desktopDevices: histogram('payload.histograms.WEAVE_DEVICE_COUNT_DESKTOP.values'),
  mobileDevices: histogram('payload.histograms.WEAVE_DEVICE_COUNT_MOBILE.values'),
}

/** Of a `metrics` ping. */
export const gleanSyncFields = {
  syncEnabled: field.flag(metric('boolean', 'fxa.sync_enabled')),
  desktopDevices: histogram(metric('custom_distribution', 'sync.device_count_desktop', 'values')),
  mobileDevices: histogram(metric('custom_distribution', 'sync.device_count_mobile', 'values')),
}

type SyncValues = ValuesOf<typeof gleanSyncFields> & { readonly syncConfigured?: Histogram }

function filledBuckets(counts: Histogram): number[] {
  const buckets: number[] = []
  if (counts.length === 0 || hasOverflowed(counts)) return buckets
  for (const [bucket, count] of counts) {
    if (count > 0 && /^[+-]?\d+$/.test(bucket) && Number.isSafeInteger(Number(bucket))) buckets.push(Number(bucket))
  }
  return buckets
}

function deviceCount(counts: Histogram): number {
  const buckets = filledBuckets(counts)
  return buckets.length === 0 ? 0 : buckets.reduce((a, b) => Math.max(a, b))
}

export function syncUsageOf(ping: SyncValues): 'multiple' | 'single' | 'no' | 'unknown' {
  const devices = deviceCount(ping.desktopDevices) + deviceCount(ping.mobileDevices)
  if (devices > 1) return 'multiple'
  const configured = ping.syncEnabled === null ? filledBuckets(ping.syncConfigured ?? []) : [Number(ping.syncEnabled)]
  if (devices === 1 || configured.includes(1)) return 'single'
  return configured.includes(0) ? 'no' : 'unknown'
}
