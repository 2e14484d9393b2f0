// What several tables read from a Firefox ping.
import { type Field, field, type ValuesOf } from '../src/api/index.js'

export const channel = field.text('application.channel')
export const version = field.text('application.version')
export const creationDay = field.integer('environment.profile.creationDate')
export const locale = field.text('environment.settings.locale')
export const startDate = field.text('payload.info.subsessionStartDate')

export type Histogram = readonly (readonly [bucket: string, count: number])[]

export function histogram(path: string | readonly string[]): Field<Histogram> {
  return field.entries(path, field.count())
}

/** A count beyond 2^53 comes from an overflow in Firefox, and makes the whole histogram null. */
export function hasOverflowed(counts: Histogram): boolean {
  return counts.some(([, count]) => !Number.isSafeInteger(count))
}

export const ACTIVE_ADDONS = 'environment.addons.activeAddons'

export const addonFlags = {
  isSystem: field.flag('isSystem'),
  userDisabled: field.flag('userDisabled'),
  appDisabled: field.flag('appDisabled'),
  foreignInstall: field.flag('foreignInstall'),
}

export const extensionFields = {
  isSystem: addonFlags.isSystem,
  userDisabled: addonFlags.userDisabled,
  appDisabled: addonFlags.appDisabled,
  blocklisted: field.flag('blocklisted'),
  type: field.text('type'),
}

/** An extension that is not a system one, blocklisted or disabled. */
export function isEnabledExtension(addon: ValuesOf<typeof extensionFields>): boolean {
  return addon.type === 'extension' && !(addon.isSystem || addon.blocklisted || addon.userDisabled || addon.appDisabled)
}

export const CLASSIC_THEME = '{972ce4c6-7e08-4474-a285-3208198ce6fd}'

export const NORMALIZED_CHANNELS: readonly string[] = ['release', 'beta', 'aurora', 'nightly', 'esr', 'Other']

export function normalizedChannel(raw: string | null): string {
  if (raw === 'release' || raw === 'aurora' || raw === 'nightly' || raw === 'esr') return raw
  if (raw?.startsWith('beta')) return 'beta'
  return raw?.startsWith('nightly-cck-') ? 'nightly' : 'Other'
}
