import type { Sum } from '../util/exact-sum.js'
import type { Window } from './period.js'
import { inOneShape } from './properties.js'
import type { AvroSchema } from './schema.js'
import type { TalliesOf, TallyKinds } from './tally.js'

/** One row of a table, as files, queries and topics see it. */
export interface Row<Key = Readonly<Record<string, string>>, Value = unknown> {
  readonly window: Window
  /** Without the window's column. */
  readonly key: Key
  readonly value: Value
}

/**
 * What a column of a group's value is, and what it comes to when rows of one window are merged because a key is left
 * out. A row may have null in it, which is no value.
 */
export type ValueColumn = {
  /** What it counts, in a few words. */
  readonly about?: string
} & (
  | { readonly kind: 'sum' | 'min' | 'max' }
  /** A client may be in several rows, so it adds up only over the keys in `addsUpOver`. */
  | { readonly kind: 'distinct'; readonly addsUpOver?: readonly string[] }
  /** `times * of / to`, as a mean is too. Both are columns of the value that add up, described or not. */
  | { readonly kind: 'ratio'; readonly of: string; readonly to: string; readonly times?: number }
  /** Rows cannot be merged. The quantiles of one distribution have the same `of`. */
  | { readonly kind: 'quantile'; readonly of: string; readonly quantile: number }
  /** Rows cannot be merged. */
  | { readonly kind: 'other' }
)

/** What a chart, or any other reader of a group table, must know to show it rightly. */
export interface TableDescription {
  /** What the table counts, in a sentence. */
  readonly about?: string
  /** The columns of its value that are worth showing, in order. */
  readonly columns: Readonly<Record<string, ValueColumn>>
}

/** Sums over clients. The engine takes back what a client gave before and adds what it gives now. */
export interface GroupTable<
  State = never,
  Column extends string = string,
  Name extends string = string,
  Value = unknown,
  Past = never,
  Kinds extends TallyKinds = TallyKinds,
> {
  readonly kind: 'group'
  /** Names its topic and its query route. */
  readonly name: string
  /** The columns that name a group within a window. */
  readonly by: readonly Column[]
  readonly sums: readonly Name[]
  /** Counts a client in every window that its state carries over to; see `Topology.carryOver`. */
  readonly carried?: boolean
  readonly tallies?: Kinds
  /** The groups that a client's state counts in, and the integers and values that it adds to each. See `Topology.past`. */
  contributes(
    state: State,
    window: Window,
    past: Past | null,
  ): readonly (readonly [
    key: Record<Column, string>,
    sums: Record<Name, Sum>,
    tallies?: Partial<TalliesOf<NoInfer<Kinds>>>,
  ])[]
  /** How many windows a state's spans may cover, its own included. */
  readonly reach?: number
  /** What a state adds in every window from `from` up to but not including `until`. A sum that is left out is 0. */
  spans?(
    state: State,
    window: Window,
    past: Past | null,
  ): readonly (readonly [key: Record<Column, string>, sums: Partial<Record<Name, Sum>>, from: Window, until: Window])[]
  /** A group's published value. A histogram is in ascending order, and any other tally has only the value that leads. */
  value(sums: Record<Name, Sum>, tallies: TalliesOf<Kinds>): Value
  readonly schema: AvroSchema
  /** Without it, nothing is known of how its rows may be merged. */
  readonly description?: TableDescription
}

/** At most one record for each state of a client. */
export interface ClientTable<State = never, Value = unknown> {
  readonly kind: 'client'
  readonly name: string
  /** One record for a client, with no window in its key, from the state that it carries into its last window. */
  readonly carried?: boolean
  record(state: State, window: Window): Value | null
  readonly schema: AvroSchema
}

export type Table<State = never> = GroupTable<State> | ClientTable<State>

/** `document_id` is there when the topology keeps a state for each ping. */
export type ClientKey = { readonly client_id: string; readonly document_id?: string }

export type RowOf<T> =
  T extends GroupTable<never, infer Column, infer _Name, infer Value>
    ? Row<Readonly<Record<Column, string>>, Value>
    : T extends ClientTable<never, infer Value>
      ? Row<ClientKey, Value>
      : never

/** Whether a table's keys name a window. */
export function isWindowed(table: Table): boolean {
  return table.kind === 'group' || !table.carried
}

/** The columns of a row's key, without its window's, in the order that rows are sorted by. */
export function keyColumnsOf({ per }: { readonly per?: 'client' | 'ping' }, table: Table): readonly string[] {
  if (table.kind === 'group') return table.by
  return per === 'ping' ? ['client_id', 'document_id'] : ['client_id']
}

type GroupDefinition<T extends GroupTable> = Omit<T, 'kind' | 'value' | 'schema'> &
  (Pick<T, 'value' | 'schema'> | { value?: never; schema?: never })

/** Without `value` and `schema`, a group's value is its sums, as Avro longs. */
export function groupTable<
  State,
  const Column extends string,
  const Name extends string,
  Value = Record<Name, number>,
  Past = never,
  const Kinds extends TallyKinds = Record<never, never>,
>(
  definition: GroupDefinition<GroupTable<State, Column, Name, Value, Past, Kinds>>,
): GroupTable<State, Column, Name, Value> {
  const fields = definition.sums.map((name) => ({ name, type: 'long' }))
  return inOneShape('table', {
    ...definition,
    kind: 'group',
    value: definition.value ?? ((sums) => sums as Value),
    schema: definition.schema ?? { type: 'record', name: 'Sums', namespace: 'pingmill', fields },
  })
}

export function clientTable<State, Value>(
  definition: Omit<ClientTable<State, Value>, 'kind'>,
): ClientTable<State, Value> {
  return inOneShape('table', { ...definition, kind: 'client' })
}
