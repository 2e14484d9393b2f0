import type { Day } from '../../api/time.js'
import type { Json } from './ping.js'
import type { Random } from './random.js'

const MISSING = undefined

/** Wrong values that real pings have had, and values on either side of each limit in the tables' rules. */
function fieldFaults(firstDay: Day): Record<string, readonly unknown[]> {
  return {
    clientId: [MISSING, null, 7, '', 'c0ffeec0-ffee-c0ff-eec0-ffeec0ffeec0'],
    creationDate: [
      MISSING,
      '2017-01-05T10:00:00Z',
      '2017-01-05T10:00:00.5+02:00',
      'yesterday',
      '2017-02-30T00:00:00.000Z',
    ],
    'application.version': [MISSING, 50, '=1+1', '50,0 "β"', '-1', '50.0\n1', '\ud83d'],
    'application.channel': [MISSING, 'release-cck-yandex', 'nightly-cck-x', 'Release'],
    'application.buildId': [MISSING, '1', 20170101],
    environment: [MISSING, null, []],
    'environment.profile.creationDate': [
      ...[MISSING, null, -5, 0, 10_957, 10_958, 17_160.9, '17100', 1_020_000, 3_000_000, 2 ** 40, 1e300, 'soon'],
      ...[firstDay + 18, firstDay + 19],
    ],
    'environment.partner.distributionId': ['mozilla86-utility,existing', 'mozilla', 86, 'mozilla9é'],
    'environment.settings.locale': [MISSING, null, 'null', '', '__proto__', 5],
    'environment.settings.defaultSearchEngine': [MISSING, null, '🔎'.repeat(40)],
    'environment.addons': [MISSING, {}, 'none'],
    'environment.addons.theme': [MISSING, null, {}, { id: 'default-theme@mozilla.org' }],
    'environment.addons.activeAddons': [null, [], { 'a@b': null, 'c@d': 'x' }],
    'environment.system.os.version': [MISSING, '7.1', 23, '4294967296', 'N'],
    'environment.system.device.manufacturer': [MISSING, null],
    payload: [MISSING, null],
    'payload.info.subsessionLength': [MISSING, null, -4, 172_801, 2 ** 40, 12.7, '60', true],
    'payload.info.subsessionStartDate': [
      ...[MISSING, null, 3, '', '2017-01-1\u0000', '2017-01-0x'],
      ...['0001-01-01T00:00:00.0+00:00', '2046-01-01T00:00:00.0+25:00'],
    ],
    'payload.info.profileSubsessionCounter': [MISSING, 'x'],
    'payload.histograms.WEAVE_CONFIGURED': [{}, { values: {} }, [1, 0, 0]],
    'payload.histograms.WEAVE_DEVICE_COUNT_MOBILE': [
      { values: { '3.0683611344442837e+257': 1, 1: 2 } },
      { values: { 4: 0 } },
    ],
    'payload.histograms.FENNEC_TOPSITES_LOADER_TIME_MS': [
      {},
      null,
      { values: { 10: 2 ** 31 } },
      { values: { 11: 4, 15: 1 } },
    ],
    'meta.geoCountry': [MISSING, null],
    'meta.Timestamp': [MISSING, 4_102_444_800e9],
  }
}

const ADDON_FAULTS: Record<string, readonly unknown[]> = {
  foreignInstall: [0, 1, MISSING],
  userDisabled: [0, 1, 'false'],
  isSystem: [MISSING, null],
  installDay: [null, -1, 2 ** 35, 17_000.5],
  signedState: [MISSING, '2'],
  blocklisted: ['no', MISSING],
}
const ODD_ADDON_IDS = ['__proto__', 'constructor', 'q"\\/é\u2028@x']

/** A file's form must not be judged by its first line, so the first files begin with these. */
export const BAD_FIRST_LINES = ['<html>502</html>', '{"type":"main","payload":{', '[]']

function objectAt(root: Json, keys: readonly string[]): Json | undefined {
  return keys.reduce<Json | undefined>((parent, key) => parent?.[key] as Json | undefined, root)
}

function putFault(root: Json, faults: Record<string, readonly unknown[]>, random: Random): void {
  const [path, values] = random.oneOf(Object.entries(faults))
  const keys = path.split('.')
  const parent = objectAt(root, keys.slice(0, -1))
  if (parent) parent[keys.at(-1) as string] = random.oneOf(values)
}

/** A copy of the ping with one thing wrong in it. */
export function spoiledPing(original: Json, firstDay: Day, random: Random): Json {
  const ping = structuredClone(original)
  const addons = objectAt(ping, ['environment', 'addons', 'activeAddons']) as Json
  const lastAddon = Object.values(addons).at(-1) as Json
  const kind = random.below(10)
  if (kind === 0) ping.type = random.oneOf(['crash', 'saved_session', 'new-profile'])
  else if (kind === 1) {
    ping.clientId = `{${String(ping.clientId).toUpperCase()}}`
    ping.meta = { ...(ping.meta as Json), documentId: String(ping.id).toUpperCase() }
  } else if (kind === 2) {
    const value = { ...lastAddon, name: '<b>odd</b>', isSystem: false, signedState: 2 }
    Object.defineProperty(addons, random.oneOf(ODD_ADDON_IDS), { value, enumerable: true })
  } else if (kind === 3) putFault(lastAddon, ADDON_FAULTS, random)
  else putFault(ping, fieldFaults(firstDay), random)
  return ping
}

/** The line cut off, replaced, ended as on Windows, or with a byte that is not UTF-8. */
export function spoiledLine(line: Buffer, random: Random): Buffer {
  return random.oneOf([
    line.subarray(0, 1 + random.below(line.length - 1)),
    ...['', '[]', '<html>502</html>'].map((text) => Buffer.from(text)),
    Buffer.concat([line, Buffer.from('\r')]),
    Buffer.concat([Buffer.from('{"adapter":"gr\xe1ficos",', 'latin1'), line.subarray(1)]),
  ])
}
