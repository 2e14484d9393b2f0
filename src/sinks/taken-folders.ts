// A built-in output that gives way writes nothing into a folder that holds files of a user's output.

import { Rows } from '../api/rows.js'
import type { Output, Topology } from '../api/topology.js'
import type { Inventory } from './inventory.js'
import type { WindowRecord } from './ledger.js'

export const whyLeftOut = (output: string): string =>
  `${output}/ holds files of an output of yours, so the built-in table's files are left out; give another --out to get them`

async function headerOf(output: Output): Promise<string> {
  const [file] = await output.files({ window: 0, name: '', rows: () => Rows.of([]) })
  return file.format === 'csv' ? file.columns.join(',') : ''
}

export class TakenFolders {
  readonly #outputs: readonly Output[]
  readonly #inventories: readonly Inventory[]
  /** Those under whose name a file with their own header has been found, so that no other need be read. */
  readonly #own = new Set<Output>()
  #taken: ReadonlySet<string> = new Set()

  constructor(topologies: readonly Topology[], inventories: readonly Inventory[]) {
    this.#outputs = topologies.flatMap(({ givesWay, outputs = [] }) => (givesWay ? outputs : []))
    this.#inventories = inventories
  }

  /** The outputs that must write nothing, as of the last `look`. Each is named for its folder. */
  get names(): ReadonlySet<string> {
    return this.#taken
  }

  async look(records: readonly WindowRecord[]): Promise<void> {
    const taken = new Set<string>()
    for (const output of this.#outputs) {
      for (const inventory of this.#inventories)
        if (await this.#isTaken(output, records, inventory)) taken.add(output.name)
    }
    this.#taken = taken
  }

  /** A user's output may have had the very name and paths, in an earlier run, so only the columns can tell. */
  async #isTaken(output: Output, records: readonly WindowRecord[], inventory: Inventory): Promise<boolean> {
    for (const { output: writer, files } of records.toReversed()) {
      for (const file of files) {
        const isNear = writer === output.name ? !this.#own.has(output) : file.path.startsWith(`${output.name}/`)
        if (!isNear || !(await inventory.verifySettled(file))) continue
        if (writer !== output.name || this.#taken.has(writer)) return true
        const [header] = String(await inventory.destination.readBytes(file.path)).split(/\r?\n/, 1)
        if (header !== (await headerOf(output))) return true
        this.#own.add(output)
      }
    }
    return false
  }
}
