import type { Fields } from './fields.js'
import type { OutputFile } from './output-files.js'
import type { Period, Window } from './period.js'
import type { Ping, PingKind } from './ping.js'
import type { Rows } from './rows.js'
import type { AvroSchema } from './schema.js'
import type { RowOf, Table } from './table.js'

/** What an output is given to describe the files of one window. */
export interface WindowView {
  readonly window: Window
  /** `YYYYMMDD` or `START-END`. */
  readonly name: string
  /** The table's rows in the days that this window covers, sorted by window and then by key. */
  rows<T extends Table>(table: T): Rows<RowOf<T>>
}

/** What an output is given to find out why a run left it without rows. */
export interface Evidence<State = unknown> {
  /** How many pings of the topology's types this run has read. */
  readonly pings: number
  /** The same for one type, of any application. */
  pingsOfType(type: string): number
  /** What this run ignored, under labels such as `main from Thunderbird`. */
  readonly ignored: Readonly<Record<string, number>>
  /** The topology's stored states, of all clients. */
  readonly states: Rows<{ readonly window: Window; readonly state: State }>
  /** The table's rows in all unsealed windows. */
  rows<T extends Table>(table: T): Rows<RowOf<T>>
  /** False if the state would refuse another `--app`. */
  readonly canChangeApp: boolean
}

/** Files that are written when a window closes. */
export interface Output<State = unknown> {
  /** Names it in the manifest. */
  readonly name: string
  /** The topology's own, or a longer one. */
  readonly period: Period
  readonly reads: readonly Table[]
  /** JSON of the settings that `files` uses. When they change, the files are written again. */
  readonly dependsOn?: unknown
  /** What to tell a user whose run gave it no rows. */
  readonly whenEmpty?: string
  /** Finds out what to tell that user. Where it gives nothing, `whenEmpty` stands. */
  whyEmpty?(evidence: Evidence<State>): string | undefined | Promise<string | undefined>
  files(view: WindowView): readonly OutputFile[] | Promise<readonly OutputFile[]>
}

/** Folds pings into a state for each client and window, and says what tables and files follow from it. */
export interface Topology<F extends Fields = Fields, State = unknown, Past = unknown> {
  readonly name: string
  readonly reads: readonly PingKind[]
  readonly fields: F
  readonly period: Period
  /** The windows that a ping counts in. Without it, the one that it was submitted in. */
  windows?(ping: Ping<F>): readonly Window[]
  /** `ping` keeps a state for each ping instead of one for each client. */
  readonly per?: 'client' | 'ping'
  /** The Avro schema of a state. */
  readonly state: AvroSchema
  /** Must give the same state for any order of pings. It may change `state` and return it. */
  fold(state: State | undefined, ping: Ping<F>): State
  /** Lets a state stand for `windows` windows, its own included, wherever no preferred one stands. */
  readonly carryOver?: { readonly windows: number; prefer(a: State, b: State): State }
  /** Sums up a client's earlier states, for its group tables to see beside each state. It is null beside the first. */
  readonly past?: {
    /** It is kept for at least this many windows after the client's last state. */
    readonly windows: number
    readonly schema: AvroSchema
    /** The past of the client's next state. It must change neither `past` nor `state`. */
    add(past: Past | null, state: State, window: Window): Past | null
  }
  readonly tables: readonly Table<State>[]
  /** JSON of the settings that the tables use. When they change, every stored state contributes anew. */
  readonly dependsOn?: unknown
  readonly outputs?: readonly Output<State>[]
  /** @internal What to tell a user once pings have been ignored under a label such as `main from Firefox`. */
  whyIgnored?(label: string): string | undefined
  /** @internal pingmill's own tests cover its rows, so a row that nothing reads is not computed just to check it. */
  readonly builtIn?: boolean
  /** @internal It was built in after the first release, so a user may have one of its names already, and then keeps it. */
  readonly givesWay?: boolean
  /**
   * @internal What its states contributed is computed again when they are read, and not stored. So its tables may depend
   * on no setting, and a change to what they sum needs a new format.
   */
  readonly storesNoContributions?: boolean
}

/** Gives `fold` and `windows` the types of `fields`. */
export function defineTopology<F extends Fields, State, Past>(topology: Topology<F, State, Past>): Topology {
  return topology as unknown as Topology
}
