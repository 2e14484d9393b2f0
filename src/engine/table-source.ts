import type { Window } from '../api/period.js'
import type { Rows } from '../api/rows.js'
import type { RowOf, Table } from '../api/table.js'
import type { Topology } from '../api/topology.js'

/** Where the sink and queries read running values: the embedded state, or a mirror of the compacted topics. */
export interface TableSource {
  /** The unsealed windows that have ever had data, each with a stamp that changes whenever its rows may have. */
  windows(topology: Topology): Promise<ReadonlyMap<Window, string>>
  /**
   * The rows of the windows from `first` up to but not including `until`, sorted by window and then by key.
   * A carried client table has no windows, and gives all its rows.
   */
  rows<T extends Table>(table: T, first: Window, until: Window): Rows<RowOf<T>>
}
