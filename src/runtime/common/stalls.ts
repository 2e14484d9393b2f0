import type { Problem } from '../../tasks/problems.js'

/** One step of the sink may be a whole pass over large tables. */
const SINK_PATIENCE = 5

/**
 * Tells how long things have stood still. It counts its own looks, which its owner takes at a steady pace, so that
 * neither a jump of the clock nor a pause of the whole process passes for a stall.
 */
export class Standstills {
  readonly #lookEveryMs: number
  #before = new Map<string, { readonly position: unknown; readonly ms: number }>()

  constructor(lookEveryMs: number) {
    this.#lookEveryMs = lookEveryMs
  }

  /** Takes the position of each thing that has reason to move, by name. Gives for how many milliseconds each has not. */
  look(positions: Iterable<readonly [string, unknown]>): Map<string, number> {
    const before = this.#before
    this.#before = new Map()
    for (const [name, position] of positions) {
      const last = before.get(name)
      this.#before.set(name, { position, ms: last && last.position === position ? last.ms + this.#lookEveryMs : 0 })
    }
    return new Map([...this.#before].map(([name, { ms }]) => [name, ms]))
  }
}

/** A problem for each task that has stood still for too long. The sink's name starts with `sink`. */
export function stalledAmong(stillMs: ReadonlyMap<string, number>, afterMs: number): Problem[] {
  return [...stillMs]
    .filter(([task, ms]) => ms >= afterMs * (task.startsWith('sink') ? SINK_PATIENCE : 1))
    .map(([task, ms]) => ({
      kind: 'stalled',
      subject: task,
      message: `${task} has work waiting, and has made no progress for ${Math.round(ms / 1000)} s; mend any other problem, or else restart this instance`,
    }))
}
