// Finds the paths that no ping has. They read as null, so without this a misspelt one would empty a column unseen.

import type { FieldSpec, Fields } from '../api/fields.js'
import { ABSENT, CONTAINER, NEXT_ELEMENT } from '../kernels/scanner/layout.js'
import type { PlanNode } from './plan.js'
import type { Tape } from './tape.js'

export interface SoughtPath {
  /** Such as `environment.addons.activeAddons.*.name`. */
  readonly path: string
  /** Whether any ping so far has had a value there, even null. */
  readonly isFound: boolean
}

/** From a value to one of its members, to the item at a position, or to every element of a list. */
interface Step {
  readonly name: string
  /** The cell of the outer value's row that leads to the inner value's. */
  readonly cell: number
  readonly scalarCell: number
  readonly to: 'member' | 'every' | number
}

const textOf = (steps: readonly Step[]): string => steps.map(({ name }) => name).join('.')

function* pathsOf({ path, ...spec }: FieldSpec, start: PlanNode, before: readonly Step[]): Generator<readonly Step[]> {
  // Its purpose is to be false where the path is absent.
  if (spec.kind === 'exists') return
  const steps = [...before]
  let node = start
  const enter = (name: string, to: Step['to'], { cell, each }: { cell: number; each: PlanNode }): void => {
    steps.push({ name, cell, scalarCell: each.asScalar(), to })
    node = each
  }
  for (const key of path) {
    if (typeof key === 'number') enter(String(key), key, node.asList('items'))
    else enter(key, 'member', { cell: node.asObject().cell, each: node.member(key) })
  }
  if (spec.kind === 'object') for (const member of Object.values(spec.fields)) yield* pathsOf(member, node, steps)
  else if ('each' in spec) {
    enter('*', 'every', node.asList(spec.kind))
    yield* pathsOf(spec.each, node, steps)
  } else if (steps.length > 0) yield steps
}

/** Whether the steps from number `at` on lead to a value, from the one in `row`. */
function leadsToValue(tape: Tape, row: number, steps: readonly Step[], at: number): boolean {
  const { cells } = tape
  const { cell, scalarCell, to } = steps[at]
  const first = Math.abs(cells[row + cell])
  for (let inner = typeof to === 'number' ? tape.itemAt(first, to) : first; inner !== 0; ) {
    const value = cells[inner + scalarCell]
    if (at === steps.length - 1 ? value !== ABSENT : value === CONTAINER && leadsToValue(tape, inner, steps, at + 1))
      return true
    inner = to === 'every' ? cells[inner + NEXT_ELEMENT] : 0
  }
  return false
}

/** Looks in every ping, so that it misses no rare field, but only for the paths that it has not found yet. */
export class PathWatch {
  readonly #paths: readonly (readonly Step[])[]
  #missing: readonly (readonly Step[])[]

  /** `plan` must have been made with all of `wanted`. */
  constructor(wanted: readonly Fields[], plan: PlanNode) {
    this.#paths = wanted.flatMap((fields) => Object.values(fields)).flatMap((spec) => [...pathsOf(spec, plan, [])])
    this.#missing = this.#paths
  }

  get sought(): SoughtPath[] {
    const found = new Set(this.#paths.filter((steps) => !this.#missing.includes(steps)).map(textOf))
    return [...new Set(this.#paths.map(textOf))].map((path) => ({ path, isFound: found.has(path) }))
  }

  see(tape: Tape, row: number): void {
    for (const steps of this.#missing) {
      if (leadsToValue(tape, row, steps, 0)) this.#missing = this.#missing.filter((other) => other !== steps)
    }
  }
}
