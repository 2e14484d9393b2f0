// The flags that several commands share, but for Kafka's.
import type { Option } from 'commander'
import { SOURCES } from '../../topologies/source.js'
import { METHODS } from '../apps/recommender/scoring.js'
import { DEFAULTS } from '../apps/recommender/settings.js'
import { byteSize, commaList, daysOrUnlimited, nonEmpty, repeated, wholeNumber } from './flag-values.js'
import { type FlagGroups, flag } from './help.js'

export const INPUTS = 'files or folders of pings, s3:// addresses, or - for standard input'
export const TOPOLOGY = 'its name, as "pingmill describe" lists it'

export function outFlag(what: string): Option {
  return flag('--out <place>', `a folder or s3://bucket/prefix for ${what}; may be repeated`, repeated)
}

export function s3AclFlag(): Option {
  return flag('--s3-acl <acl>', 'a canned ACL for what is written to S3, such as bucket-owner-full-control', nonEmpty)
}

export function stateFlag(description = 'the state folder of a run, or of a serve without Kafka'): Option {
  return flag('--state <folder>', description, nonEmpty)
}

export function jsonFlag(description = 'print the result as one JSON object'): Option {
  return flag('--json', description)
}

export function threadsFlag(work: string): Option {
  return flag('--threads <count>', `how many threads ${work} (default: by the cores)`, wholeNumber(1, 64))
}

/** `effect` is a phrase that "the WebExtensions" follows. */
export function amoFlag(effect: string): Option {
  const description = `${effect} the WebExtensions in this list from addons.mozilla.org, a JSON file or URL`
  return flag('--amo <file>', description, nonEmpty)
}

export function topologyFlag(description = 'add the tables that this TypeScript or JavaScript file defines'): Option {
  return flag('--topology <file>', `${description}; may be repeated`, repeated)
}

export function sourceFlag(description = "which of desktop Firefox's two families of pings count"): Option {
  return flag('--source <family>', `${description}: legacy (default) or glean`).choices(SOURCES)
}

export function appFlag(byDefault = 'Firefox'): Option {
  return flag('--app <name>', `count the pings of this fork instead of Firefox's (default: ${byDefault})`, nonEmpty)
}

export function tablesFlag(): Option {
  const names = 'churn, top-addons, addon-aggregates, android-clients, active-users, retention, addon-usage, events'
  return flag(
    '--tables <list>',
    `only these built-in topologies, or sets of tables: ${names} (default: all)`,
    commaList,
  )
}

export function tableFlags(): FlagGroups {
  return {
    'Which tables': [tablesFlag(), topologyFlag(), sourceFlag(), appFlag()],
    'Settings of the built-in tables': [
      flag(
        '--releases <folder>',
        "Firefox's release dates, for churn's start_version: a folder or URL with Mozilla's product-details files",
        nonEmpty,
      ),
      amoFlag("in each locale's top add-ons, count only"),
      flag(
        '--min-installs <count>',
        'list top add-ons only for locales with this many installs (default: 2000)',
        wholeNumber(0),
      ),
      flag(
        '--locale-channels <list>',
        "the update channels, such as release,beta, that count in a locale's top add-ons (default: release)",
        commaList,
      ),
    ],
  }
}

export function recordFlags({ isSending = false } = {}): FlagGroups {
  const [tooLarge, tooDeep] = isSending ? ['send only the start of', 'warn of'] : ['reject', 'reject']
  return {
    'Reading pings': [
      flag(
        '--ping-at <path>',
        'where each record holds its ping, such as event.body, if not in payload, message or log',
        nonEmpty,
      ),
      flag(
        '--glean-table <name>',
        'the BigQuery table that rows of Glean pings were exported from, such as firefox_desktop.baseline',
        nonEmpty,
      ),
      flag(
        '--max-record-size <size>',
        `${tooLarge} a record that is larger once decompressed (default: 8MiB)`,
        byteSize,
      ),
      flag('--max-depth <levels>', `${tooDeep} JSON that is nested deeper (default: 512)`, wholeNumber(1, 65_536)),
    ],
  }
}

/** "Retention" also names a table, so this heading and these flags say which is meant. */
export const EXPIRY_HEADING = 'Deleting old state (unrelated to the retention table)'

export function retentionFlag(byDefault: string): Option {
  const description = `this long after a day or week has closed, seal it: delete what the state holds of its clients, and reject its pings as late. Its files stay (default: ${byDefault})`
  return flag('--retention <days>', description, daysOrUnlimited)
}

export function historyFlag(): Option {
  const description =
    "this long after it was sealed, delete its totals from the state too (default: the state's, or else 400)"
  return flag('--history <days>', description, daysOrUnlimited)
}

export function methodFlag(byDefault = 'the one that scores best'): Option {
  return flag('--method <name>', `rank add-ons by one of ${METHODS.join(', ')} (default: ${byDefault})`).choices(
    METHODS,
  )
}

export function minClientsFlag(): Option {
  return flag('--min-clients <count>', 'recommend no add-on with fewer users', wholeNumber(1)).default(
    DEFAULTS.minClients,
  )
}

export function excludeFlag(): Option {
  return flag('--exclude <file>', 'never recommend the add-ons in this file, an id or a name on each line', nonEmpty)
}
