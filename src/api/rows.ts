/** Rows that need not fit in memory. They flow in batches, and each pass over them reads them anew. */
export class Rows<Row> {
  readonly batches: () => AsyncIterable<readonly Row[]> | Iterable<readonly Row[]>

  constructor(batches: () => AsyncIterable<readonly Row[]> | Iterable<readonly Row[]>) {
    this.batches = batches
  }

  static of<Row>(rows: readonly Row[]): Rows<Row> {
    return new Rows(() => [rows])
  }

  map<Mapped>(change: (row: Row) => Mapped): Rows<Mapped> {
    return this.#eachBatch((batch) => batch.map(change))
  }

  flatMap<Mapped>(change: (row: Row) => readonly Mapped[]): Rows<Mapped> {
    return this.#eachBatch((batch) => {
      // Array.prototype.flatMap is several times slower.
      const changed: Mapped[] = []
      for (const row of batch) for (const mapped of change(row)) changed.push(mapped)
      return changed
    })
  }

  filter(keep: (row: Row) => boolean): Rows<Row> {
    return this.#eachBatch((batch) => batch.filter(keep))
  }

  /** Gathers neighbours with the same key. A table's rows come sorted by window, then by their key columns. */
  runsOf<Key>(keyOf: (row: Row) => Key): Rows<readonly [Key, Row[]]> {
    const { batches } = this
    return new Rows(async function* () {
      let run: readonly [Key, Row[]] | undefined
      for await (const batch of batches()) {
        const finished = []
        for (const row of batch) {
          const key = keyOf(row)
          if (run && run[0] === key) run[1].push(row)
          else {
            if (run) finished.push(run)
            run = [key, [row]]
          }
        }
        yield finished
      }
      if (run) yield [run]
    })
  }

  async forEach(visit: (row: Row) => void): Promise<void> {
    for await (const batch of this.batches()) for (const row of batch) visit(row)
  }

  async toArray(): Promise<Row[]> {
    const all: Row[] = []
    for await (const batch of this.batches()) for (const row of batch) all.push(row)
    return all
  }

  #eachBatch<Mapped>(change: (batch: readonly Row[]) => readonly Mapped[]): Rows<Mapped> {
    const { batches } = this
    return new Rows(async function* () {
      for await (const batch of batches()) yield change(batch)
    })
  }
}
