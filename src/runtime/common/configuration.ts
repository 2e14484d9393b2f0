// All that a start was given, in a form that can be compared: with the last start's, and between instances.

import { createHash } from 'node:crypto'
import stringify from 'fast-json-stable-stringify'
import { type ControlRecords, SETTINGS } from './control.js'

export interface Setting {
  /** Equal settings have equal values, however they were written. */
  readonly value: string
  /** For messages, if the value does not say enough. */
  readonly shown?: string
  /** Instances must agree on it to share the tasks that keep `tables`, or to take turns in writing `files`. */
  readonly decides: 'tables' | 'files' | 'nothing'
}

/** By flag, and by `topology NAME`. A flag that a command does not have is absent. */
export type Configuration = Readonly<Record<string, Setting>>

export interface Difference {
  readonly name: string
  readonly values: readonly [string, string]
}

const NAME = 'configuration'
const TOPOLOGY = 'topology '

export const topologySetting = (name: string): string => TOPOLOGY + name

export function shortDigest(value: unknown): string {
  return createHash('sha256').update(stringify(value)).digest('hex').slice(0, 12)
}

/** A digest of the settings that decide the tables, or the files. */
export function digestFor(configuration: Configuration, decided: Setting['decides']): string {
  const deciding = Object.entries(configuration).filter(([, { decides }]) => decides === decided)
  return shortDigest(Object.fromEntries(deciding.map(([name, { value }]) => [name, value])))
}

export function differences(first: Configuration, second: Configuration): Difference[] {
  const shown = (setting: Setting | undefined): string => setting?.shown ?? setting?.value ?? 'absent'
  return Object.keys({ ...first, ...second })
    .filter((name) => name.startsWith(TOPOLOGY) || (name in first && name in second))
    .filter((name) => first[name]?.value !== second[name]?.value)
    .map((name) => ({ name, values: [shown(first[name]), shown(second[name])] }))
}

/** The configuration that the state last worked with. Format 1 did not record it. */
export function configurationIn(control: ControlRecords): Configuration | undefined {
  return control.all<Configuration>(SETTINGS).get(NAME)
}

/** A sentence for each setting that differs from last time. */
export function changesFrom(control: ControlRecords, given: Configuration): string[] {
  // `Retention` tells of its own changes.
  return differences(configurationIn(control) ?? given, given)
    .filter(({ name }) => name !== '--retention' && name !== '--history')
    .map(({ name, values: [was, is] }) => `${name} was ${was} at the last start, and is now ${is}.`)
}

/** A flag that this command does not have keeps its recorded value. */
export async function recordConfiguration(control: ControlRecords, given: Configuration): Promise<void> {
  const stored = configurationIn(control)
  const kept = Object.entries(stored ?? {}).filter(([name]) => !name.startsWith(TOPOLOGY))
  const record = { ...Object.fromEntries(kept), ...given }
  if (stringify(record) !== stringify(stored)) await control.put(SETTINGS, NAME, record)
}
