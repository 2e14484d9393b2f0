import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { causeOf, codeOf, PingmillError } from '../../util/errors.js'
import { replaceFile, syncFolder } from '../../util/files.js'
import type { ControlRecords } from '../common/control.js'
import { refuseIfRestoring } from '../common/snapshot.js'

interface ControlFile {
  readonly kind: string
  readonly name: string
  readonly value: unknown
}

/** The control records of an embedded state: a file for each in `control/`, since a running service has the store's lock. */
export class ControlFiles implements ControlRecords {
  readonly #folder: string
  #records: ControlFile[] = []

  private constructor(stateFolder: string) {
    this.#folder = join(stateFolder, 'control')
  }

  /** Whatever uses a state comes here first, so this is where one that is half restored is refused. */
  static async open(stateFolder: string, { isRestoring = false } = {}): Promise<ControlFiles> {
    const control = new ControlFiles(stateFolder)
    await control.refresh()
    if (!isRestoring) refuseIfRestoring(control)
    return control
  }

  all<Value>(kind: string): ReadonlyMap<string, Value> {
    return new Map(
      this.#records.flatMap((record) => (record.kind === kind ? [[record.name, record.value as Value]] : [])),
    )
  }

  async put(kind: string, name: string, value: unknown): Promise<void> {
    const path = join(this.#folder, `${kind}-${createHash('sha256').update(name).digest('hex').slice(0, 16)}.json`)
    try {
      mkdirSync(this.#folder, { recursive: true })
      if (value === null) rmSync(path, { force: true })
      else replaceFile(path, `${JSON.stringify({ kind, name, value })}\n`)
      await syncFolder(this.#folder)
    } catch (cause) {
      throw new PingmillError(`cannot write to ${this.#folder}: ${causeOf(cause)}`, { cause })
    }
    await this.refresh()
  }

  async refresh(): Promise<void> {
    const names = existsSync(this.#folder) ? readdirSync(this.#folder).filter((name) => /^\w.*\.json$/.test(name)) : []
    this.#records = names.flatMap((name) => {
      try {
        return [JSON.parse(readFileSync(join(this.#folder, name), 'utf8'))]
      } catch (cause) {
        if (codeOf(cause) === 'ENOENT') return []
        throw new PingmillError(`cannot read ${join(this.#folder, name)}: ${causeOf(cause)}; mend or remove it`, {
          cause,
        })
      }
    })
  }
}
