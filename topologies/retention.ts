// How many of each week's new clients are seen in the weeks after.
import {
  bundledSchema,
  defineTopology,
  groupTable,
  isoDate,
  type Ping,
  sundayOnOrBefore,
  type Topology,
  type Window,
  weeks,
} from '../src/api/index.js'
import type { DesktopSettings } from './source.js'
import {
  isBefore,
  isOfNewProfile,
  type Segment,
  type Submission,
  segmentOf,
  showsUse,
  usageFields,
  usagePings,
  WEEKS_REMEMBERED,
} from './usage-ping.js'
import { weeklyCsv } from './weekly-csv.js'

/** A cohort has a row in its own week, and in the 12 after it. */
const WEEKS_FOLLOWED = 13

const KEYS = ['app', 'channel', 'country', 'cohort_week', 'weeks_since'] as const
const COUNTS = ['cohort_size', 'retained'] as const

/** A client's earliest ping of a week. It has a segment if it is of a new profile. */
interface Earliest extends Submission {
  readonly segment: Segment | null
}

/** A client's first week. One that was not new has no segment, and is in no cohort. */
interface Origin {
  readonly week: Window
  readonly segment: Segment | null
}

function fold(kept: Earliest | undefined, ping: Ping<typeof usageFields>): Earliest {
  if (kept && isBefore(kept, ping)) return kept
  const { submitted, documentId } = ping
  return { submitted, documentId, segment: isOfNewProfile(ping) ? segmentOf(ping) : null }
}

function originOf(known: Origin | null, { segment }: Earliest, week: Window): Origin {
  return known ?? { week, segment }
}

function keyOf(
  { app, channel, country }: Segment,
  cohort: Window,
  weeksSince: number,
): Record<(typeof KEYS)[number], string> {
  return { app, channel, country, cohort_week: isoDate(cohort), weeks_since: String(weeksSince) }
}

const table = groupTable({
  name: 'retention',
  by: KEYS,
  sums: COUNTS,
  contributes(earliest: Earliest, week, known: Origin | null) {
    const { segment, week: cohort } = originOf(known, earliest, week)
    const since = (week - cohort) / 7
    return segment && since < WEEKS_FOLLOWED ? [[keyOf(segment, cohort, since), { cohort_size: 0, retained: 1 }]] : []
  },
  // Without the week before the oldest cohort's, some of that week's clients would pass for new.
  reach: WEEKS_FOLLOWED + 1,
  spans: ({ segment }, cohort, known) =>
    segment && !known
      ? Array.from({ length: WEEKS_FOLLOWED }, (_, since) => {
          const week = cohort + 7 * since
          return [keyOf(segment, cohort, since), { cohort_size: 1 }, week, week + 7] as const
        })
      : [],
  description: {
    about: 'The new clients of each week, and how many of them were seen in each of the 12 weeks after it.',
    columns: {
      retained: { kind: 'sum', about: 'clients of the cohort that were seen in the week' },
      cohort_size: { kind: 'sum', about: 'new clients first seen in the week of the cohort' },
    },
  },
})

export function retention(settings: DesktopSettings): Topology {
  return defineTopology({
    name: 'retention',
    reads: usagePings(settings),
    fields: usageFields,
    period: weeks(),
    windows: (ping) => (showsUse(ping) ? [sundayOnOrBefore(ping.day)] : []),
    state: bundledSchema('retention-state'),
    fold,
    past: { windows: WEEKS_REMEMBERED, schema: bundledSchema('retention-past'), add: originOf },
    tables: [table],
    storesNoContributions: true,
    outputs: [
      weeklyCsv(table, ['week', ...KEYS, ...COUNTS], 'no client had a profile made within a week of its first ping'),
    ],
  })
}
