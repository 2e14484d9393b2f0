// What keys, conditions and measures are made of: fields, the envelope, the items of a list, and functions of these.

import type { Field, FieldSpec } from '../fields.js'
import type { Ping } from '../ping.js'
import { check } from '../slips.js'

/** Gets a value from a ping, and from one item of the table's list if it is `ofItem`. */
export interface Reader<T = unknown> {
  readonly ofItem: boolean
  /** Whether it is known to give a list or an object. */
  readonly isNested?: boolean
  read(ping: Ping, item: unknown): T
}

export interface Derived<T> {
  readonly kind: 'derived'
  readerIn(sources: Sources): Reader<T>
}

export type Value<T> = Field<T> | Derived<T>

type Values = Readonly<Record<string, Value<unknown>>>
type Read<Inputs extends Values> = { [Name in keyof Inputs]: Inputs[Name] extends Value<infer T> ? T : never }

function isValue(given: unknown): given is Value<unknown> {
  return typeof (given as Partial<Value<unknown>> | undefined)?.kind === 'string'
}

/** The fields that one table's values need, and the list whose items they are of. */
export class Sources {
  readonly fields: Record<string, FieldSpec> = {}
  #list: { readonly given: unknown; readonly reader: Reader } | undefined

  /** `kinds` are those of the fields that may stand here. */
  readerOf<T>(value: Value<T>, what: string, kinds?: readonly FieldSpec['kind'][]): Reader<T> {
    const hint =
      typeof value === 'string'
        ? `field.${kinds?.[0] ?? 'text'}('${value}')`
        : 'a field, envelope.country or computed(field, function)'
    check(isValue(value), `${what} must be a value, such as ${hint}`)
    if (value.kind === 'derived') {
      const reader = value.readerIn(this)
      check(!kinds || !reader.isNested, `${what} would be a list or an object; pick a part of it with computed()`)
      return reader
    }
    const isList = value.kind === 'items' || value.kind === 'entries'
    check(
      kinds?.includes(value.kind) ?? true,
      `${what} cannot be a field.${value.kind}(); use ${isList ? 'each()' : `field.${kinds?.[0]}()`} or computed()`,
    )
    // Pings that wait in a topic while the table is edited keep the fields whose names stay.
    const name = JSON.stringify(value)
    this.fields[name] = value
    return { ofItem: false, read: (ping) => ping[name] as T }
  }

  useList(list: Value<unknown>): void {
    const reader = this.readerOf(list, 'the list of each()', ['items', 'entries'])
    const given = list.kind === 'derived' ? list : JSON.stringify(list)
    check(!reader.ofItem && (this.#list?.given ?? given) === given, 'it can go through the items of only one list')
    this.#list = { given, reader }
  }

  get hasList(): boolean {
    return this.#list !== undefined
  }

  /** Empty if the table has no list. */
  itemsOf(ping: Ping): readonly unknown[] {
    const items = this.#list?.reader.read(ping, undefined) ?? []
    if (!Array.isArray(items)) throw new TypeError(`each() needs a list, not ${JSON.stringify(items)}`)
    return items
  }
}

const derived = <T>(readerIn: Derived<T>['readerIn']): Derived<T> => ({ kind: 'derived', readerIn })

/** A function of one value. Where that is null, so is the result. */
export function computed<Input, T>(input: Value<Input>, compute: (input: NonNullable<Input>) => T): Derived<T | null>
/** A function of several values, which may be null. */
export function computed<Inputs extends Values, T>(inputs: Inputs, compute: (inputs: Read<Inputs>) => T): Derived<T>
export function computed(given: Value<unknown> | Values, compute: (input: never) => unknown): Derived<unknown> {
  return derived((sources) => {
    check(typeof compute === 'function', 'computed() takes a value or an object of values, and then a function')
    if (typeof given !== 'object' || isValue(given)) {
      const { ofItem, read } = sources.readerOf(given, 'the input of computed()')
      return {
        ofItem,
        read(ping, item): unknown {
          const input = read(ping, item)
          return input === null || input === undefined ? null : compute(input as never)
        },
      }
    }
    const inputs = Object.entries(given).map(
      ([name, value]) => [name, sources.readerOf(value, `input ${name} of computed()`)] as const,
    )
    return {
      ofItem: inputs.some(([, { ofItem }]) => ofItem),
      read(ping, item): unknown {
        const values: Record<string, unknown> = {}
        for (const [name, { read }] of inputs) values[name] = read(ping, item)
        return compute(values as never)
      },
    }
  })
}

/** Each item of a list in turn. A ping counts in the row of each. */
export function each<Item>(list: Value<readonly Item[] | null | undefined>): Derived<Item> {
  return derived((sources) => {
    sources.useList(list)
    const isNested = list.kind === 'entries' || ('each' in list && ('each' in list.each || 'fields' in list.each))
    return { ofItem: true, isNested, read: (_ping, item) => item as Item }
  })
}

const ofHeader = <T>(read: (ping: Ping) => unknown): Derived<T> => derived(() => ({ ofItem: false, read }) as Reader<T>)

/** What is known of a ping beside its fields. */
export const envelope = {
  type: ofHeader<string>(({ type }) => type),
  app: ofHeader<string | null>(({ app }) => app),
  country: ofHeader<string | null>(({ country }) => country),
  /** Microseconds since 1970. */
  submitted: ofHeader<number>(({ submitted }) => submitted),
  /** Days since 1970. */
  day: ofHeader<number>(({ day }) => day),
}
