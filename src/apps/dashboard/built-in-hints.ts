import type { Column, Hints } from './charted.js'

const sum = (about: string): Column => ({ kind: 'sum', about })
const distinct = (title: string, about: string): Column => ({ kind: 'distinct', title, about })
const share = (title: string, of: string, to: string, about: string): Column => ({
  kind: 'ratio',
  title,
  of,
  to,
  about,
  isShare: true,
})

export const BUILT_IN_HINTS: Readonly<Record<string, Hints>> = {
  churn: {
    about: 'The profiles that were used in each week, each under what its newest ping of that week says.',
    columns: {
      n_profiles: sum('The profiles that sent a main ping for the week.'),
      usage_hours: sum('The length of their subsessions.'),
    },
  },
  'addon-okrs': {
    about: 'Of the clients that sent a main ping on each day. One that changed channel that day counts on both.',
    columns: {
      installed_share: share(
        'Installed an add-on',
        'n_self_install_clients',
        'clients',
        'The share with one that they chose.',
      ),
      addons_per_profile: {
        kind: 'ratio',
        title: 'Add-ons per profile',
        of: 'addons',
        to: 'clients',
        about: 'The mean, chosen or side-loaded.',
      },
      new_installed_share: share(
        'New profiles with an add-on',
        'n_new_self_install_clients',
        'newClients',
        'The same share, of those under 14 days old.',
      ),
      custom_theme_share: share(
        'Custom theme',
        'n_custom_theme_clients',
        'clients',
        'The share with a theme that they chose.',
      ),
      n_clients: distinct('Daily clients', 'Sent a main ping that day.'),
      n_new_clients: distinct('New daily clients', 'Those under 14 days old.'),
    },
    // A share is of clients on a channel, which add up over channels where the clients themselves do not.
    computed: {
      clients: (value) => value.n_clients,
      newClients: (value) => value.n_new_clients,
      addons: (value) => Math.round(value.addons_per_profile * value.n_clients),
    },
  },
  'locale-addons': {
    about: 'Signed extensions in the latest profile of each client that was heard from in the last 26 weeks.',
    columns: { installs: sum('A profile counts once for each of its extensions.') },
  },
  'reporting-clients': {
    about: 'The clients of each week, by the day on which their pings were submitted.',
    columns: { n_clients: sum('Those that sent a main ping.') },
  },
  'android-clients': {
    about: 'The clients that sent a saved-session ping on each day, each under one of its pings of that day.',
    keys: ['channel', 'device', 'osversion', 'appversion'],
  },
}
