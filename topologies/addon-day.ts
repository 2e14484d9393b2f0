// What one client reported about its add-ons on one day.
import { field, type Ping } from '../src/api/index.js'
import type { Reading } from './desktop.js'
import { ACTIVE_ADDONS, addonFlags, CLASSIC_THEME, channel, creationDay, normalizedChannel } from './firefox.js'
import * as glean from './glean.js'
import type { Source } from './source.js'

const addon = { ...addonFlags, installDay: field.int32('installDay') }

const legacyFields = {
  channel,
  creationDay,
  theme: field.text('environment.addons.theme.id'),
  addons: field.entries(ACTIVE_ADDONS, field.object('', addon)),
}

const gleanFields = {
  channel: glean.appChannel,
  firstRunDate: glean.firstRunDate,
  theme: field.text(glean.metric('object', 'addons.theme', 'id')),
  listsAddons: glean.listsAddons,
  addons: glean.activeAddons(addon),
}
type GleanPing = Ping<typeof gleanFields>

export interface ChannelDay {
  readonly channel: string
  defaultTheme: boolean
  customTheme: boolean
  /** Sorted ids. */
  readonly selfInstalled: string[]
  readonly sideLoaded: string[]
}

export interface AddonDay {
  creationDay: number | null
  firstInstallDay: number | null
  readonly channels: ChannelDay[]
}

function least(a: number | null, b: number | null): number | null {
  return a === null || (b !== null && b < a) ? b : a
}

/** Built-in add-ons report an `installDay` of 0, and a state of format 1 may hold that as its first. */
export function knownDay(installDay: number | null): number | null {
  return installDay === 0 ? null : installDay
}

function addSorted(ids: string[], id: string): void {
  let low = 0
  for (let high = ids.length; low < high; ) {
    const middle = (low + high) >> 1
    if (ids[middle] === id) return
    if (ids[middle] < id) low = middle + 1
    else high = middle
  }
  if (low === ids.length) ids.push(id)
  else ids.splice(low, 0, id)
}

function channelDay({ channels }: AddonDay, channel: string): ChannelDay {
  let found = channels.find((day) => day.channel === channel)
  if (!found) {
    found = { channel, defaultTheme: false, customTheme: false, selfInstalled: [], sideLoaded: [] }
    channels.push(found)
    if (channels.length > 1) channels.sort((a, b) => (a.channel < b.channel ? -1 : 1))
  }
  return found
}

function fold(before: AddonDay | undefined, ping: Ping<typeof legacyFields>): AddonDay {
  const day = before ?? { creationDay: null, firstInstallDay: null, channels: [] }
  day.creationDay = least(day.creationDay, ping.creationDay)

  const own = channelDay(day, normalizedChannel(ping.channel))
  if (ping.theme === null || ping.theme === CLASSIC_THEME || ping.theme === 'default-theme@mozilla.org')
    own.defaultTheme = true
  else own.customTheme = true

  day.firstInstallDay = knownDay(day.firstInstallDay)
  for (const [id, addon] of ping.addons) {
    day.firstInstallDay = least(day.firstInstallDay, knownDay(addon.installDay))
    if (addon.isSystem === false && addon.userDisabled === false && addon.appDisabled === false) {
      addSorted(addon.foreignInstall ? own.sideLoaded : own.selfInstalled, id)
    }
  }
  return day
}

export const ADDON_DAY_READINGS: Record<Source, Reading<AddonDay>> = {
  legacy: { fields: legacyFields, fold },
  glean: {
    fields: gleanFields,
    windows: ({ listsAddons, day }: GleanPing) => (listsAddons ? [day] : []),
    fold: (day, ping: GleanPing) =>
      fold(day, { ...ping, creationDay: glean.dayOf(ping.firstRunDate), addons: glean.byId(ping.addons) }),
  },
}
