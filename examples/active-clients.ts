// Daily and weekly active clients by channel, from the Glean baseline pings that Firefox sends.
//
//   pingmill run pings/ --out out/ --topology examples/active-clients.ts
import { csv, days, defineTopology, field, groupTable, type Period, type Topology, weeks } from 'pingmill'

function activeClients(name: string, period: Period): Topology {
  // A client that changes channel within a window counts once on each.
  const clients = groupTable({
    name,
    by: ['channel'],
    sums: ['n_clients'],
    contributes: (channels: string[]) => channels.map((channel) => [{ channel }, { n_clients: 1 }]),
  })

  return defineTopology({
    name,
    reads: [{ format: 'glean', app: 'firefox-desktop', type: 'baseline' }],
    fields: { channel: field.text('client_info.app_channel') },
    period,
    state: { type: 'array', items: 'string' },
    fold: (channels: string[] | undefined, ping) => [...new Set(channels).add(ping.channel ?? 'unknown')],
    tables: [clients],
    outputs: [
      {
        name,
        period,
        reads: [clients],
        whenEmpty: 'there was no Glean baseline ping from firefox-desktop',
        files: ({ name: window, rows }) => [
          csv(
            `${name}/${window}.csv`,
            ['channel', 'n_clients'],
            rows(clients).map(({ key, value }) => ({ ...key, ...value })),
            { portable: true },
          ),
        ],
      },
    ],
  })
}

export default [activeClients('daily-active', days()), activeClients('weekly-active', weeks())]
