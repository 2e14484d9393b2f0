// Which instances may work while their configurations differ, and how that is told.

import type { Problem } from '../../../tasks/problems.js'
import { type Configuration, differences, digestFor, type Setting } from '../../common/configuration.js'
import { SINK, taskName } from '../progress.js'

export interface Member {
  /** Its host and state folder. */
  readonly name: string
  readonly configuration: Configuration
  /** The names of its tasks. */
  readonly running: readonly string[]
}

/** What the group's leader tells every member. */
export interface Agreement {
  /** One member for each configuration. */
  readonly configurations: readonly Pick<Member, 'name' | 'configuration'>[]
  /** The digests of the configurations that are in force. */
  readonly tables: string
  readonly files: string
}

/** That of the members at work stays in force while there is one, then the recorded one, and else the commonest. */
function inForce(
  members: readonly Member[],
  decided: Setting['decides'],
  isAtWork: (member: Member) => boolean,
  recorded: Configuration | undefined,
): string {
  const digestOf = ({ configuration }: Member): string => digestFor(configuration, decided)
  const isRecorded = (member: Member): boolean => digestOf(member) === (recorded && digestFor(recorded, decided))
  const preferred = [members.filter(isAtWork), members.filter(isRecorded), members].find(({ length }) => length > 0)
  const digests = (preferred ?? members).map(digestOf).sort()
  const votes = (digest: string): number => digests.filter((other) => other === digest).length
  return digests.reduce((a, b) => (votes(b) > votes(a) ? b : a))
}

export function agree(members: readonly Member[], recorded: Configuration | undefined): Agreement {
  const tables = inForce(members, 'tables', ({ running }) => running.length > 0, recorded)
  const working = members.filter(({ configuration }) => digestFor(configuration, 'tables') === tables)
  const files = inForce(working, 'files', ({ running }) => running.includes(taskName(SINK)), recorded)
  const distinct = new Map(
    members.map(({ name, configuration }) => [JSON.stringify(configuration), { name, configuration }]),
  )
  return { configurations: [...distinct.values()], tables, files }
}

/** Which tasks a member may have. */
export function roleIn({ tables, files }: Agreement, configuration: Configuration): 'all' | 'tables' | 'none' {
  if (digestFor(configuration, 'tables') !== tables) return 'none'
  return digestFor(configuration, 'files') === files ? 'all' : 'tables'
}

const CONSEQUENCES = {
  all: 'works on',
  tables: 'writes no files until the others are like it or have stopped',
  none: 'gets no tasks until the others are like it or have stopped',
} as const

/** One for each setting in which another member differs from this one. */
export function disagreements(agreement: Agreement, own: Pick<Member, 'name' | 'configuration'>): Problem[] {
  const consequence = CONSEQUENCES[roleIn(agreement, own.configuration)]
  return agreement.configurations.flatMap((other) =>
    differences(own.configuration, other.configuration).map(({ name, values: [here, there] }) => ({
      kind: 'instances-differ' as const,
      subject: `${name} ${there}`,
      message: `the instances differ: ${name} is ${here} on ${own.name}, and ${there} on ${other.name}. The first ${consequence}`,
    })),
  )
}
