import type { Day } from '../../api/time.js'
import { ADDONS_BY_TASTE, EVERYDAY_ADDONS, type Listing, SIDE_LOADED_ADDONS, SYSTEM_ADDONS } from './addons.js'
import { Random, type Weights } from './random.js'
import { type CorpusSettings, STREAM } from './settings.js'

const PLACES: Weights<readonly [locale: string, country: string]> = Object.entries({
  'en-US US': 30,
  'de DE': 12,
  'fr FR': 8,
  'ru RU': 7,
  'pt-BR BR': 6,
  'en-US IN': 5,
  'pl PL': 5,
  'es-ES ES': 4,
  'zh-CN CN': 4,
  'en-GB GB': 4,
  'it IT': 3,
  'ja JP': 3,
  'en-US ??': 2,
  'sv-SE SE': 2,
  'fi FI': 1,
  'he IL': 1,
  'cy GB': 0.2,
}).map(([place, weight]) => [place.split(' ') as [string, string], weight])
export const CHANNELS = Object.entries({
  release: 80,
  beta: 8,
  esr: 4,
  aurora: 3,
  nightly: 3,
  default: 1,
  'beta-cck-test': 1,
})
const DISTRIBUTIONS: Weights<string | null> = [
  [null, 94],
  ['canonical', 3],
  ['mozilla86', 2],
  ['mozilla92-utility-existing', 1],
]
const SIGNED_STATES: Weights<number> = [
  [2, 95],
  [1, 3],
  [0, 2],
]
const DEVICES = [
  { manufacturer: 'samsung', model: 'SM-G930F' },
  { manufacturer: 'LGE', model: 'Nexus 5X' },
  { manufacturer: 'Sony Ericsson Mobile', model: 'Xperia Z3 Compact D5803 LTE' },
  { manufacturer: '华为', model: '荣耀 8 📱' },
  { manufacturer: 'HTC', model: null },
]

/** When a client browses. */
export interface Lifetime {
  readonly created: Day
  readonly lastDay: Day
  /** The share of days on which it is used. */
  readonly activeShare: number
}

export interface Install {
  readonly id: string
  readonly removedOn: Day
  /** As `activeAddons` has it. */
  readonly entry: { readonly installDay: Day; readonly [field: string]: unknown }
}

export interface Client {
  readonly id: string
  readonly created: Day
  readonly isFennec: boolean
  readonly channel: string
  readonly locale: string
  readonly country: string
  readonly distribution: string | null
  readonly device: (typeof DEVICES)[number]
  readonly syncHistograms: Readonly<Record<string, unknown>>
  /** It has a custom theme from this day on. */
  readonly themedOn: Day
  /** How many days it takes to update. */
  readonly updateLag: number
  readonly installs: readonly Install[]
}

export function lifetimeOf({ seed, firstDay, days }: CorpusSettings, index: number): Lifetime {
  const random = new Random(seed, STREAM.life, index)
  const isNew = random.chance(0.25)
  const created = isNew ? firstDay + random.below(days) : firstDay - (random.around(400) % 5000)
  // Many new profiles are given up within days, which is what gives retention its curve.
  const stay = random.around(isNew && random.chance(0.35) ? 4 : 3 * days)
  return { created, lastDay: Math.max(created, firstDay) + stay, activeShare: 0.03 + 0.9 * random.fraction() ** 1.6 }
}

function install(random: Random, { id, name }: Listing, day: Day, kind: 'system' | 'foreign' | 'own'): Install {
  const isSystem = kind === 'system'
  const entry = {
    blocklisted: !isSystem && random.chance(0.005),
    name,
    userDisabled: !isSystem && random.chance(0.03),
    appDisabled: !isSystem && random.chance(0.01),
    version: `${1 + (name.length % 5)}.${id.length % 10}`,
    scope: kind === 'foreign' ? 8 : 1,
    type: !isSystem && random.chance(0.01) ? 'service' : 'extension',
    foreignInstall: kind === 'foreign',
    installDay: day,
    updateDay: day,
    signedState: isSystem ? 3 : random.weighted(SIGNED_STATES),
    isSystem,
  }
  return { id, entry, removedOn: Number.POSITIVE_INFINITY }
}

function installsOf(random: Random, created: Day, { firstDay, days }: CorpusSettings): Install[] {
  const start = Math.max(created, firstDay)
  const earlier = (): Day => created + random.below(start - created + 1)
  const installs = SYSTEM_ADDONS.map((addon) => install(random, addon, created, 'system'))
  for (const [addon, share] of SIDE_LOADED_ADDONS) {
    if (random.chance(share)) installs.push(install(random, addon, earlier(), 'foreign'))
  }
  const [main, second] = [random.weighted(ADDONS_BY_TASTE), random.weighted(ADDONS_BY_TASTE)]
  const tastes: Weights<Weights<Listing>> = [
    [main, 76],
    [second, 10],
    [EVERYDAY_ADDONS, 14],
  ]
  for (let left = random.chance(0.65) ? 1 + random.around(3) : 0; left > 0; left--) {
    const addon = random.weighted(random.weighted(tastes))
    if (installs.some(({ id }) => id === addon.id)) continue
    const added = install(random, addon, random.chance(0.12) ? start + random.below(days) : earlier(), 'own')
    installs.push(random.chance(0.07) ? { ...added, removedOn: start + 1 + random.below(days) } : added)
  }
  return installs
}

function syncHistogramsOf(random: Random): Record<string, unknown> {
  if (random.chance(0.1)) return {}
  if (random.chance(0.85)) return { WEAVE_CONFIGURED: { values: { 0: 1, 1: 0 } } }
  const devices = (count: number): unknown => ({ values: { [count]: 1 + random.below(9), [count + 1]: 0 } })
  return {
    WEAVE_CONFIGURED: { values: { 0: 0, 1: 1 } },
    WEAVE_DEVICE_COUNT_DESKTOP: devices(random.below(3)),
    WEAVE_DEVICE_COUNT_MOBILE: devices(random.below(3)),
  }
}

export function clientOf(settings: CorpusSettings, index: number): Client {
  const random = new Random(settings.seed, STREAM.client, index)
  const { created } = lifetimeOf(settings, index)
  const [locale, country] = random.weighted(PLACES)
  return {
    id: random.uuid(),
    created,
    isFennec: random.chance(0.08),
    channel: random.weighted(CHANNELS),
    locale,
    country,
    distribution: random.weighted(DISTRIBUTIONS),
    device: random.oneOf(DEVICES),
    syncHistograms: syncHistogramsOf(random),
    themedOn: random.chance(0.12) ? created : settings.firstDay + random.below(20 * settings.days),
    updateLag: random.around(5),
    installs: installsOf(random, created, settings),
  }
}
