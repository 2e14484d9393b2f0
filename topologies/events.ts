// The events that Glean applications record.
import { clients, computed, each, envelope, field, items, summarize, type Topology } from '../src/api/index.js'
import { pingsOfAnyApp } from './glean.js'
import type { DesktopSettings } from './source.js'
import { weeklyCsv } from './weekly-csv.js'

const COLUMNS = ['submission_date', 'app', 'category', 'name', 'n_events', 'n_clients']

const event = each(
  field.items('events', field.object('', { category: field.text('category'), name: field.text('name') })),
)

export function events({ source }: DesktopSettings): Topology {
  const topology = summarize({
    name: 'events',
    about: "The events in Glean's events pings, and the clients that sent them.",
    reads: [pingsOfAnyApp('events', source)],
    by: {
      app: envelope.app,
      category: computed(event, ({ category }) => category),
      name: computed(event, ({ name }) => name),
    },
    measures: { n_events: items({ about: 'events' }), n_clients: clients({ about: 'clients that sent the event' }) },
    file: 'none',
  })
  return {
    ...topology,
    outputs: [weeklyCsv(topology.tables[0], COLUMNS, 'there was no Glean events ping with an event')],
  }
}
