import { TestDriver } from '../../src/test-driver.js'
import { builtInTopologies, DEFAULT_SETTINGS } from '../../topologies/index.js'

export const dayOf = (date) => Date.parse(date) / 86_400_000

let documents = 0

export const extension = (changes = {}) => ({
  type: 'extension',
  signedState: 2,
  blocklisted: false,
  userDisabled: false,
  appDisabled: false,
  isSystem: false,
  foreignInstall: false,
  ...changes,
})

/** A ping in the decoded form, submitted at `at` and started on that day. `addons` is an object, or a list of ids. */
export function mainPing(at, given = {}) {
  const { addons = [], histograms = {} } = given
  const chosen = (name, otherwise) => (name in given ? given[name] : otherwise)
  return {
    submission_timestamp: new Date(at).toISOString(),
    document_id: chosen('document', `document-${++documents}`),
    metadata: { geo: { country: chosen('country', 'DE') } },
    type: chosen('type', 'main'),
    clientId: chosen('client', 'client'),
    application: {
      name: chosen('app', 'Firefox'),
      channel: chosen('channel', 'release'),
      version: chosen('version', '50.0'),
    },
    payload: {
      histograms,
      info: {
        subsessionStartDate: chosen('started', `${new Date(at).toISOString().slice(0, 10)}T00:00:00.0+01:00`),
        subsessionLength: chosen('length', 3600),
        profileSubsessionCounter: chosen('counter', 1),
      },
    },
    environment: {
      profile: { creationDate: chosen('created', dayOf('2016-12-20')) },
      partner: { distributionId: given.distribution },
      settings: { locale: chosen('locale', 'de') },
      addons: {
        theme: { id: given.theme },
        activeAddons: Array.isArray(addons) ? Object.fromEntries(addons.map((id) => [id, extension()])) : addons,
      },
    },
  }
}

export const deletionRequest = (at, client) => mainPing(at, { type: 'deletion-request', client })

/** Runs `check` on the built-in tables after sending `pings`, with the clock long past them. */
export async function withTables(pings, check, settings = {}) {
  const topologies = builtInTopologies({ ...DEFAULT_SETTINGS, minInstalls: 1, ...settings })
  const driver = await TestDriver.start(topologies, { now: '2020-01-01' })
  try {
    for (const ping of pings) await driver.send(ping)
    return await check(driver)
  } finally {
    await driver.close()
  }
}

export const rowsAfter = (pings, table, settings = {}) => withTables(pings, (driver) => driver.rows(table), settings)
export const filesAfter = (pings, settings = {}) => withTables(pings, (driver) => driver.files(), settings)
