import type { Weights } from './random.js'

export interface Listing {
  readonly id: string
  readonly name: string
}

// The names are those of well-known add-ons. The weights and the tastes are made up.
const TASTES = {
  privacy: {
    'uBlock Origin': 30,
    Ghostery: 26,
    NoScript: 22,
    'HTTPS Everywhere': 14,
    'Privacy Badger': 12,
    Disconnect: 7,
    'Self-Destructing Cookies': 5,
    BetterPrivacy: 5,
    Decentraleyes: 3,
    uMatrix: 2,
  },
  developer: {
    Firebug: 30,
    'Web Developer': 22,
    ColorZilla: 11,
    'User Agent Switcher': 8,
    JSONView: 8,
    'React Developer Tools': 6,
    'Selenium IDE': 6,
    Wappalyzer: 5,
    RESTClient: 4,
    MeasureIt: 3,
  },
  downloads: {
    'Video DownloadHelper': 34,
    'DownThemAll!': 18,
    FlashGot: 10,
    'Flash Video Downloader': 9,
    'Download YouTube Videos as MP4': 8,
    'Download Status Bar': 5,
    'Enhancer for YouTube': 5,
  },
  tinkerer: {
    Greasemonkey: 22,
    Stylish: 17,
    'Tab Mix Plus': 15,
    'Classic Theme Restorer': 11,
    'Session Manager': 9,
    'Tree Style Tab': 7,
    FireGestures: 7,
    VimFx: 2,
  },
  study: {
    'Google Translator for Firefox': 18,
    'Evernote Web Clipper': 14,
    Zotero: 12,
    Grammarly: 11,
    FireShot: 9,
    ImTranslator: 6,
    ScrapBook: 4,
    LeechBlock: 3,
  },
  shopping: {
    'Amazon Assistant': 16,
    'Pin It Button': 12,
    Honey: 10,
    'eBay for Firefox': 7,
    Keepa: 5,
    'The Camelizer': 4,
    InvisibleHand: 3,
  },
  everyday: {
    'Adblock Plus': 60,
    LastPass: 14,
    'Web of Trust': 9,
    Xmarks: 6,
    'Reddit Enhancement Suite': 5,
    Forecastfox: 4,
    'Speed Dial': 4,
    Flagfox: 4,
    'FoxyProxy Standard': 3,
  },
}

const KNOWN_IDS: Readonly<Record<string, string>> = {
  'Adblock Plus': '{d10d0bf8-f5b5-c8b4-a8b2-2b9879e08c5d}',
  Firebug: 'firebug@software.joehewitt.com',
  Ghostery: 'firefox@ghostery.com',
  NoScript: '{73a6fe31-595d-460b-a920-fcc0f8843232}',
  'uBlock Origin': 'uBlock0@raymondhill.net',
  'Web Developer': '{c45c406e-ab73-11d8-be73-000a95be3b12}',
}
/** Add-ons that are listed without a WebExtension file, so that `--amo` has something to leave out. */
const LEGACY = new Set([
  'Tab Mix Plus',
  'Classic Theme Restorer',
  'DownThemAll!',
  'BetterPrivacy',
  'FlashGot',
  'ScrapBook',
])

function listing(name: string): Listing {
  const words = name.toLowerCase().match(/[a-z0-9]+/g)
  return { id: KNOWN_IDS[name] ?? `${words?.join('-')}@addons.example`, name }
}

function taste(name: keyof typeof TASTES): Weights<Listing> {
  return Object.entries(TASTES[name]).map(([addon, weight]) => [listing(addon), weight])
}

/** What anyone may install, whatever their taste. */
export const EVERYDAY_ADDONS = taste('everyday')
/** Each taste, with how common it is. */
export const ADDONS_BY_TASTE: Weights<Weights<Listing>> = [
  [EVERYDAY_ADDONS, 22],
  [taste('privacy'), 20],
  [taste('downloads'), 16],
  [taste('developer'), 13],
  [taste('tinkerer'), 11],
  [taste('study'), 10],
  [taste('shopping'), 8],
]
/** What other programs' installers put into Firefox, with the share of clients that have each. AMO lists neither. */
export const SIDE_LOADED_ADDONS: Weights<Listing> = [
  [listing('Search Helper Toolbar'), 0.11],
  [listing('Antivirus Link Checker'), 0.07],
]
export const SYSTEM_ADDONS: readonly Listing[] = [
  { id: 'e10srollout@mozilla.org', name: 'Multi-process staged rollout' },
  { id: 'firefox@getpocket.com', name: 'Pocket' },
  { id: 'webcompat@mozilla.org', name: 'Web Compat' },
]

/** The listed add-ons, in the form of the AMO dump that `--amo` reads. */
export function amoDump(): Record<string, unknown> {
  const entries = ADDONS_BY_TASTE.flatMap(([addons]) => addons).map(([{ id, name }]) => {
    const files = [{ status: 'public', is_webextension: !LEGACY.has(name) }]
    return [id, { guid: id, default_locale: 'en-US', name: { 'en-US': name }, current_version: { files } }]
  })
  return Object.fromEntries(entries)
}
