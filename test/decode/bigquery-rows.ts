// Pings, and the rows that Mozilla's tables would hold for them. Both are written out, so that neither comes from our code.
import { field } from '../../src/api/fields.js'

export const legacyReader = {
  reads: [{ type: 'main', app: 'Firefox' }],
  fields: {
    build: field.text('application.buildId'),
    addons: field.entries(
      'environment.addons.activeAddons',
      field.object('', {
        off: field.flag('userDisabled'),
        day: field.int32('installDay'),
        version: field.text('version'),
      }),
    ),
    codec: field.text(['environment', 'addons', 'activeGMPlugins', 'gmp-H264', 'version']),
    e10s: field.flag('environment.settings.e10sEnabled'),
    memory: field.number('environment.system.memoryMB'),
    unlisted: field.text('environment.settings.notInTheSchema'),
    sync: field.entries('payload.histograms.WEAVE_CONFIGURED.values', field.integer()),
    uris: field.integer(['payload', 'processes', 'parent', 'scalars', 'browser.engagement.total_uri_count']),
    events: field.items('payload.events', field.items('', field.text())),
  },
}

const histogram = { histogram_type: 2, sum: 1, values: { 0: 0, 1: 1 } }

export const legacyPing = (id) => ({
  type: 'main',
  id,
  creationDate: '2024-03-05T21:10:00.000Z',
  clientId: 'client',
  application: { name: 'Firefox', buildId: '20240213221259' },
  environment: {
    addons: {
      activeAddons: {
        'Tabs@Example.org': { userDisabled: false, installDay: 19_755, version: '1' },
        [`{${id}}`]: { userDisabled: true, installDay: 19_756, version: '2.0' },
      },
      activeGMPlugins: { 'gmp-H264': { version: '1.8' } },
    },
    settings: { e10sEnabled: true, notInTheSchema: 'kept' },
    system: { memoryMB: 8192 },
  },
  payload: {
    histograms: { WEAVE_CONFIGURED: histogram },
    processes: { parent: { scalars: { 'browser.engagement.total_uri_count': 41 } } },
    events: [['click', 'tab']],
  },
  submission_timestamp: '2024-03-06T08:00:00.250001Z',
  document_id: id,
  metadata: { geo: { country: 'DE' } },
})

/** `int64` writes an integer as the export does: BigQuery's JSON has it as a string. */
export const legacyRow = (id, int64 = String) => ({
  additional_properties: JSON.stringify({ environment: { settings: { notInTheSchema: 'kept' } } }),
  type: 'main',
  id,
  creation_date: '2024-03-05T21:10:00.000Z',
  client_id: 'client',
  application: { name: 'Firefox', build_id: '20240213221259' },
  environment: {
    addons: {
      active_addons: [
        { key: 'Tabs@Example.org', value: { user_disabled: int64(0), install_day: int64(19_755), version: '1' } },
        { key: `{${id}}`, value: { user_disabled: int64(1), install_day: int64(19_756), version: '2.0' } },
      ],
      active_gm_plugins: [{ key: 'gmp-H264', value: { version: '1.8' } }],
    },
    settings: { e10s_enabled: true },
    system: { memory_mb: int64(8192) },
  },
  payload: {
    histograms: { weave_configured: JSON.stringify(histogram), unread: 'x' },
    processes: { parent: { scalars: { browser_engagement_total_uri_count: int64(41) } } },
    events: [{ f0_: 'click', f1_: 'tab' }],
  },
  submission_timestamp: '2024-03-06 08:00:00.250001 UTC',
  document_id: id,
  metadata: { geo: { country: 'DE' } },
})

export const legacyView = (id) => ({
  type: 'main',
  app: 'Firefox',
  clientId: 'client',
  documentId: id,
  submitted: 1_709_712_000_250_001,
  day: 19_788,
  country: 'DE',
  build: '20240213221259',
  addons: [
    ['Tabs@Example.org', { off: false, day: 19_755, version: '1' }],
    [`{${id}}`, { off: true, day: 19_756, version: '2.0' }],
  ],
  codec: '1.8',
  e10s: true,
  memory: 8192,
  unlisted: 'kept',
  sync: [
    ['0', 0],
    ['1', 1],
  ],
  uris: 41,
  events: [['click', 'tab']],
})
