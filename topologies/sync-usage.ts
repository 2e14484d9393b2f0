import { field, type ValuesOf } from '../src/api/index.js'

type Histogram = readonly (readonly [bucket: string, count: number])[]

export const syncFields = {
  syncConfigured: field.entries('payload.histograms.WEAVE_CONFIGURED.values', field.integer()),
  desktopDevices: field.entries('payload.histograms.WEAVE_DEVICE_COUNT_DESKTOP.values', field.integer()),
  mobileDevices: field.entries('payload.histograms.WEAVE_DEVICE_COUNT_MOBILE.values', field.integer()),
}

function filledBuckets(histogram: Histogram): number[] {
  const buckets: number[] = []
  for (const [bucket, count] of histogram) {
    if (count > 0 && /^[+-]?\d+$/.test(bucket) && Number.isSafeInteger(Number(bucket))) buckets.push(Number(bucket))
  }
  return buckets
}

function deviceCount(histogram: Histogram): number {
  const buckets = filledBuckets(histogram)
  return buckets.length === 0 ? 0 : buckets.reduce((a, b) => Math.max(a, b))
}

export function syncUsageOf(ping: ValuesOf<typeof syncFields>): 'multiple' | 'single' | 'no' | 'unknown' {
  const devices = deviceCount(ping.desktopDevices) + deviceCount(ping.mobileDevices)
  if (devices > 1) return 'multiple'
  const configured = filledBuckets(ping.syncConfigured)
  if (devices === 1 || configured.includes(1)) return 'single'
  return configured.includes(0) ? 'no' : 'unknown'
}
