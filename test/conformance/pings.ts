// The command line loads each case as a --topology file, so this imports nothing of the other test helpers.

let documents = 0

/** An edge message, as the collector stores an upload. */
export function upload(at, body, { type = 'main', app = 'Firefox', document = `document-${++documents}` } = {}) {
  return {
    attributeMap: {
      uri: `/submit/telemetry/${document}/${type}/${app}/50.0/release/20161104212021`,
      submission_timestamp: new Date(at).toISOString(),
      geo_country: 'DE',
    },
    payload: Buffer.from(body).toString('base64'),
  }
}

const EXTENSION = {
  type: 'extension',
  signedState: 2,
  blocklisted: false,
  userDisabled: false,
  appDisabled: false,
  isSystem: false,
  foreignInstall: false,
}

/** A ping from the release channel in Germany, started on the day of `at`, from a profile made on 2016-12-20. */
export function ping(at, client, { locale = 'de', seconds = 3600, addons = [], ...given } = {}) {
  const { type = 'main', app = 'Firefox', version = '50.0' } = given
  const body = {
    type,
    clientId: client,
    application: { name: app, channel: 'release', version, buildId: '20161104212021' },
    payload: { info: { subsessionStartDate: `${at.slice(0, 10)}T00:00:00.0+01:00`, subsessionLength: seconds } },
    environment: {
      profile: { creationDate: Date.parse('2016-12-20') / 86_400_000 },
      settings: { locale },
      addons: { activeAddons: Object.fromEntries(addons.map((id) => [id, { ...EXTENSION, name: id }])) },
    },
  }
  return upload(at, JSON.stringify(body), given)
}

export const deletionRequest = (at, client) => ping(at, client, { type: 'deletion-request' })
