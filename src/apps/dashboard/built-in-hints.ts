import type { Column, Hints } from './charted.js'
import { WEEKS_FOLLOWED } from './shapes.js'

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

const overDays = (reach: number, title: string, about: string): Column => ({ kind: 'sum', reach, title, about })
/** The oldest cohort in a week's rows also needs the week before its own. */
const ofCohorts = (column: Column): Column => ({ ...column, reach: WEEKS_FOLLOWED + 2 })
const ofCohort = (title: string, about: string): Column =>
  ofCohorts({ kind: 'distinct', addsUpOver: ['channel', 'country', 'cohort_week'], title, about })

export const BUILT_IN_HINTS: Readonly<Record<string, Hints>> = {
  'active-users': {
    about:
      'A client is seen on a day if it sent a usage ping. It is active if that shows use: in Firefox desktop a page loaded and some input, and elsewhere time in the foreground or an event.',
    scope: 'app',
    // Pings that lack the signs of activity leave an application of any size with no active user.
    rankedBy: 'daily_users',
    columns: {
      dau: overDays(1, 'Daily active users', 'Clients that were active on the day.'),
      wau: overDays(7, 'Weekly active users', 'Clients active in the 7 days up to it.'),
      mau: overDays(28, 'Monthly active users', 'Clients active in the 28 days up to it.'),
      // In the input's first week, a profile that is a few days old may have been seen before.
      new_profiles: overDays(8, 'New profiles', 'First seen on the day, and under a week old.'),
      daily_users: overDays(1, 'Seen in a day', 'Clients seen on the day, active or not.'),
      weekly_users: overDays(7, 'Seen in a week', 'Clients seen in the 7 days up to it.'),
      monthly_users: overDays(28, 'Seen in a month', 'Clients seen in the 28 days up to it.'),
    },
  },
  retention: {
    scope: 'app',
    columns: {
      rate: ofCohorts(share('Retained share', 'retained', 'cohort_size', 'The share of a cohort seen in the week.')),
      retained: ofCohort('Retained clients', 'The clients of a cohort that were seen in the week.'),
      cohort_size: ofCohort('Cohort size', "The new clients that were first seen in the cohort's week."),
    },
  },
  'addon-usage': {
    columns: {
      n_clients: {
        kind: 'distinct',
        addsUpOver: ['version'],
        title: 'Users',
        about: 'Clients that had it enabled in their newest ping of the day.',
      },
    },
  },
  events: {
    scope: 'app',
    columns: {
      n_events: { kind: 'sum', title: 'Events', about: 'Events in the pings that were submitted on the day.' },
      n_clients: distinct('Clients by event', 'Clients that sent each event on the day.'),
    },
  },
  churn: {
    about: 'The profiles that were used in each week, each under what its newest ping of that week says.',
    columns: {
      n_profiles: sum('The profiles that sent a usage ping for the week.'),
      usage_hours: sum('The length of their subsessions.'),
    },
  },
  'addon-okrs': {
    about:
      'Of the clients that sent a main or addons ping on each day. One that changed channel that day counts on both.',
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
      n_clients: distinct('Daily clients', 'Clients that sent such a ping that day.'),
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
    columns: { n_clients: sum('Those that sent a main or addons ping.') },
  },
  'android-clients': {
    about:
      'The clients that sent a saved-session or baseline ping on each day, each under one of its pings of that day.',
    keys: ['channel', 'device', 'osversion', 'appversion'],
  },
}
