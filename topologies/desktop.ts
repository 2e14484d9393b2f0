// Which of Firefox desktop's pings a table reads, and what to tell a user whose pings are others.
import { counted, type Evidence, type Fields, type PingKind, type Topology } from '../src/api/index.js'
import { DESKTOP } from './glean.js'
import type { DesktopSettings } from './source.js'

/** How a topology reads one family of pings. Its tables and files are the same for both. */
export type Reading<State = unknown> = Pick<Topology<Fields, State>, 'fields' | 'windows' | 'fold'>

export interface DesktopPings {
  readonly reads: readonly PingKind[]
  /** Such as `main ping from Firefox`. */
  readonly name: string
  /** What to say if a table is empty, and the run ignored pings that another flag would have it read. */
  hint(evidence: Evidence): string | undefined
}

const MAIN_FROM = 'main from '
const OTHER_FAMILY = {
  legacy: { source: 'glean', ping: 'Glean ping' },
  glean: { source: 'legacy', ping: 'legacy main ping' },
} as const

function isOfOtherFamily({ source, app }: DesktopSettings, label: string): boolean {
  return source === 'glean'
    ? label === MAIN_FROM + app
    : label.startsWith('Glean ') && label.endsWith(` from ${DESKTOP}`)
}

/** What to say once pings have been ignored under this label. */
export function whyIgnored(settings: DesktopSettings, label: string): string | undefined {
  if (!isOfOtherFamily(settings, label)) return undefined
  const { ping, source } = OTHER_FAMILY[settings.source]
  return `Firefox desktop's ${ping}s are ignored, since the tables read one family of its pings. To read these instead, give --source ${source}, and a new --state if you keep one.`
}

function otherAppHint({ ignored, canChangeApp }: Evidence): string | undefined {
  const [label, count] = Object.entries(ignored)
    .filter(([kind]) => kind.startsWith(MAIN_FROM))
    .reduce((most, each) => (each[1] > most[1] ? each : most), ['', 0])
  if (count === 0) return undefined
  const other = label.slice(MAIN_FROM.length)
  // The name is a ping's own, and may be pasted into a shell.
  const quoted = /^\w[\w.-]*$/.test(other) ? other : `'${other.replaceAll("'", "'\\''")}'`
  return `${counted(count, 'ping')} from ${other}; give --app ${quoted}${canChangeApp ? '' : ' and a new --state'}`
}

function otherFamilyHint(settings: DesktopSettings, { ignored }: Evidence): string | undefined {
  const count = Object.entries(ignored).reduce((sum, [label, n]) => sum + (isOfOtherFamily(settings, label) ? n : 0), 0)
  const { ping, source } = OTHER_FAMILY[settings.source]
  return count > 0 ? `${counted(count, ping)}; give --source ${source}` : undefined
}

/** The main pings, or with `--source glean` the pings of these types. The first type is the one that makes rows. */
export function desktopPings(settings: DesktopSettings, ...gleanTypes: string[]): DesktopPings {
  const isLegacy = settings.source === 'legacy'
  const reads: PingKind[] = isLegacy
    ? [{ type: 'main', app: settings.app }]
    : gleanTypes.map((type) => ({ format: 'glean', app: DESKTOP, type }))
  const name = `${reads[0].type} ping from ${reads[0].app}`
  return {
    reads,
    name,
    hint(evidence): string | undefined {
      if (evidence.pingsOfType(reads[0].type) > 0) return undefined
      const instead = otherFamilyHint(settings, evidence) ?? (isLegacy ? otherAppHint(evidence) : undefined)
      return instead && `there was no ${name}, but ${instead}`
    },
  }
}
