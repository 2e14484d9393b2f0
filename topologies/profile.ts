// A client's profile: its locale and add-ons, from its freshest ping.
import { compareText, DUMP_2014, field, type Ping, parseTimestamp, sundayOnOrBefore } from '../src/api/index.js'
import type { Reading } from './desktop.js'
import {
  ACTIVE_ADDONS,
  addonFlags,
  CLASSIC_THEME,
  channel,
  isEnabledExtension,
  locale,
  normalizedChannel,
  startDate,
} from './firefox.js'
import * as glean from './glean.js'
import type { Source } from './source.js'

const FULLY_SIGNED = 2

const addon = {
  ...addonFlags,
  blocklisted: field.flag('blocklisted'),
  signedState: field.integer('signedState'),
  type: field.text('type'),
  name: field.text('name'),
}
const dumpedAddons = field.entries('addonDetails.XPI', field.object('', { name: field.text('name') }))

const legacyFields = {
  channel,
  locale,
  startDate,
  counter: field.integer('payload.info.profileSubsessionCounter'),
  addons: field.entries(ACTIVE_ADDONS, field.object('', addon)),
  dumpedAddons,
}
type ProfilePing = Ping<typeof legacyFields>

const gleanFields = {
  channel: glean.appChannel,
  locale: glean.locale,
  endTime: glean.endTime,
  counter: field.integer('ping_info.seq'),
  listsAddons: glean.listsAddons,
  addons: glean.activeAddons({ ...addon, type: field.text('addonType') }),
  dumpedAddons,
}
type GleanPing = Ping<typeof gleanFields>

export interface ProfileAddon {
  readonly id: string
  readonly name: string | null
  readonly sideLoaded: boolean
  /** Signed, and known to be enabled rather than not known to be disabled. */
  readonly vetted: boolean
}

export interface Profile {
  readonly fromDump: boolean
  readonly startDate: string
  readonly counter: number | null
  readonly submitted: number
  readonly documentId: string
  readonly channel: string | null
  readonly locale: string | null
  /** Its extensions that are not system, blocklisted or disabled. */
  readonly addons: readonly ProfileAddon[]
}

function extensionsOf(ping: ProfilePing): ProfileAddon[] {
  const extensions: ProfileAddon[] = []
  for (const [id, addon] of ping.addons) {
    if (!isEnabledExtension(addon)) continue
    const { isSystem, blocklisted, userDisabled, appDisabled } = addon
    const known = isSystem !== null && blocklisted !== null && userDisabled !== null && appDisabled !== null
    const vetted = known && addon.signedState === FULLY_SIGNED
    extensions.push({ id, name: addon.name, sideLoaded: addon.foreignInstall === true, vetted })
  }
  return extensions
}

function dumpedExtensionsOf(ping: ProfilePing): ProfileAddon[] {
  return ping.dumpedAddons
    .filter(([id]) => id !== CLASSIC_THEME)
    .map(([id, { name }]) => ({ id, name, sideLoaded: false, vetted: false }))
}

function profileOf(ping: ProfilePing): Profile {
  const fromDump = ping.type === DUMP_2014
  return {
    fromDump,
    startDate: ping.startDate ?? '',
    counter: ping.counter,
    submitted: ping.submitted,
    documentId: ping.documentId,
    channel: fromDump ? null : normalizedChannel(ping.channel),
    locale: ping.locale,
    addons: fromDump ? dumpedExtensionsOf(ping) : extensionsOf(ping),
  }
}

/** Goes by the client's own order first, since Firefox uploads a backlog newest first. */
export function fresher(a: Profile, b: Profile): Profile {
  const order =
    Number(b.fromDump) - Number(a.fromDump) ||
    compareText(a.startDate, b.startDate) ||
    (a.counter ?? -Number.MAX_VALUE) - (b.counter ?? -Number.MAX_VALUE) ||
    a.submitted - b.submitted ||
    compareText(a.documentId, b.documentId)
  return order > 0 ? a : b
}

function fold(kept: Profile | undefined, ping: ProfilePing): Profile {
  return kept ? fresher(kept, profileOf(ping)) : profileOf(ping)
}

/** In UTC, so that its order as text is that of the instants when a client changes its time zone. */
function inUtc(localTime: string | null): string | null {
  const micros = localTime === null ? null : parseTimestamp(localTime)
  return micros === null ? null : new Date(Number(micros / 1000n)).toISOString()
}

export const PROFILE_READINGS: Record<Source, Reading<Profile>> = {
  legacy: { fields: legacyFields, fold },
  glean: {
    fields: gleanFields,
    windows: ({ listsAddons, type, day }: GleanPing) =>
      listsAddons || type === DUMP_2014 ? [sundayOnOrBefore(day)] : [],
    fold: (kept, ping: GleanPing) =>
      fold(kept, { ...ping, startDate: inUtc(ping.endTime), addons: glean.byId(ping.addons) }),
  },
}
