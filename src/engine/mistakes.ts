// What follows from a mistake in a topology's own code, in every runtime:
//
//   windows(), fold(), prefer() or contributes()    that ping is left out of that topology, and a job fails
//     throws, the state does not fit its schema,
//     or a client's row for a file is faulty
//   value() or files() throws for a file            the sink withholds the file, and a job fails
//   any other row throws or does not fit            it is left out of its topic, with a warning

import type { Table } from '../api/table.js'
import type { Topology } from '../api/topology.js'
import { causeOf } from '../util/errors.js'

const MOST_DESCRIBED = 10

const oneLine = (error: unknown): string => JSON.stringify(causeOf(error).slice(0, 500)).slice(1, -1)

/** The mistakes that a commit met, or a whole job. */
export class Mistakes {
  /** How often each topology has left pings out. */
  readonly losses = new Map<string, number>()
  /** The first few of those losses, in words. */
  readonly described: { readonly topology: string; readonly message: string }[] = []
  /** For each table that had a row left out, why the first was. */
  readonly warnings = new Map<string, string>()

  /** The losses in words, with a line for those that are not described. Each fails a job. */
  get errors(): string[] {
    const more = [...this.losses.values()].reduce((sum, count) => sum + count, 0) - this.described.length
    return [
      ...this.described.map(({ message }) => message),
      ...(more > 0 ? [`topologies failed ${more} more times`] : []),
    ]
  }

  pingLeftOut({ name }: Topology, clientId: string, documentId: string | undefined, error: unknown): void {
    this.losses.set(name, (this.losses.get(name) ?? 0) + 1)
    if (this.described.length === MOST_DESCRIBED) return
    const ping = documentId === undefined ? '' : `document ${JSON.stringify(documentId)} of `
    const message = `topology ${name} failed on ${ping}client ${JSON.stringify(clientId)}: ${oneLine(error)}`
    this.described.push({ topology: name, message })
  }

  rowLeftOut({ name }: Table, error: unknown): void {
    if (!this.warnings.has(name))
      this.warnings.set(name, `a row of table ${name} cannot be published: ${oneLine(error)}`)
  }

  add({ losses, described, warnings }: Mistakes): void {
    for (const [name, count] of losses) this.losses.set(name, (this.losses.get(name) ?? 0) + count)
    this.described.push(...described.slice(0, MOST_DESCRIBED - this.described.length))
    for (const [name, message] of warnings) if (!this.warnings.has(name)) this.warnings.set(name, message)
  }
}
