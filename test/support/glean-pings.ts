import { extension } from './main-pings.js'

let documents = 0

/** An add-on as Glean lists it. */
export function listed(id, changes = {}) {
  const { type, ...addon } = extension(changes)
  return { id, addonType: type, ...addon }
}

/** A Glean ping in the decoded form, submitted at `at` and made on that day. `info` is added to its `client_info`. */
export function gleanPing(
  at,
  type,
  { app = 'firefox-desktop', client = 'client', info = {}, metrics = {}, ...given } = {},
) {
  const submitted = new Date(at).toISOString()
  return {
    submission_timestamp: submitted,
    document_id: given.document ?? `glean-${++documents}`,
    metadata: { document_namespace: app, document_type: type, geo: { country: 'DE' }, header: given.header },
    ping_info: {
      seq: given.seq ?? 0,
      start_time: '2016-12-01T00:00+01:00',
      end_time: given.ended ?? `${submitted.slice(0, 10)}T00:00+01:00`,
    },
    client_info: {
      client_id: client,
      app_channel: 'release',
      app_display_version: '50.0',
      first_run_date: '2016-12-20+01:00',
      locale: 'de',
      ...info,
    },
    metrics,
  }
}

export function baselinePing(at, { value = 3600, unit = 'second', metrics = {}, ...given } = {}) {
  const timespan = { 'glean.baseline.duration': { value, time_unit: unit } }
  return gleanPing(at, 'baseline', { ...given, metrics: { timespan, ...metrics } })
}

/** `addons` are ids or listed add-ons. Without them, the ping has no list. */
export function addonsPing(at, addons, { theme = {}, ...given } = {}) {
  const list = addons?.map((addon) => (typeof addon === 'string' ? listed(addon) : addon))
  return gleanPing(at, 'addons', {
    ...given,
    metrics: { object: { 'addons.active_addons': list, 'addons.theme': theme } },
  })
}
