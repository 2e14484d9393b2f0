// Finds the fields that a ping has with a wrong type. They read as null, so without this a whole column could be lost unseen.

import { areByPosition, type FieldSpec, type Fields } from '../api/fields.js'
import { ABSENT, CONTAINER, EMPTY, FALSE, NEXT_ELEMENT, STRING, TAG_MASK, TRUE } from '../kernels/scanner/layout.js'
import type { PlanNode } from './plan.js'
import type { Tape } from './tape.js'

/** How many pings had one wrong type at one path. */
export interface WrongType {
  /** Such as `environment.addons.activeAddons.*.name`. */
  readonly path: string
  /** Such as `a string`. */
  readonly found: string
  readonly pings: number
}

type ScalarKind = Exclude<FieldSpec['kind'], 'exists' | 'object' | 'entries' | 'items'>

/** All that some topologies accept at one path. A value is wrong if none of them accepts it. */
class Expectation {
  readonly scalars: ScalarKind[] = []
  readonly lists: { readonly cell: number; readonly position: number | undefined; readonly each: Expectation }[] = []
  members: Expectation[] | undefined
  /** By what was found: how many pings had it, and the number of the last, so that a ping counts once. */
  readonly wrong = new Map<string, { pings: number; lastPing: number }>()

  constructor(
    readonly node: PlanNode,
    readonly path: readonly string[],
  ) {}

  add(spec: FieldSpec): void {
    if (spec.kind === 'exists') return
    const own = spec.path.reduce<Expectation>(
      (parent, step) => (typeof step === 'number' ? parent.#element('items', step) : parent.#member(step)),
      this,
    )
    if (spec.kind === 'object') own.addMembers(spec.fields)
    else if ('each' in spec) own.#element(spec.kind).add(spec.each)
    else if (!own.scalars.includes(spec.kind)) own.scalars.push(spec.kind)
  }

  addMembers(fields: Fields): void {
    if (!areByPosition(fields)) this.members ??= []
    for (const spec of Object.values(fields)) this.add(spec)
  }

  /** Counts what is wrong with the value in `row` or within it, and says whether anything is. */
  check(tape: Tape, row: number, ping: number): boolean {
    const { cells } = tape
    const cell = cells[row + this.node.asScalar()]
    if (cell === ABSENT || cell === EMPTY) return false
    if (cell !== CONTAINER) {
      for (const kind of this.scalars) if (tape[kind](cell) !== null) return false
      return this.#count(this.#scalarFound(cell), ping)
    }
    let [isAccepted, isWrong] = [false, false]
    const members = this.members ? cells[row + this.node.asObject().cell] : 0
    if (this.members && members !== 0) {
      isAccepted = true
      for (const member of this.members) isWrong = member.check(tape, members, ping) || isWrong
    }
    for (const { cell, position, each } of this.lists) {
      const first = Math.abs(cells[row + cell])
      isAccepted ||= first !== 0
      for (let element = tape.itemAt(first, position ?? 0); element !== 0; element = cells[element + NEXT_ELEMENT]) {
        isWrong = each.check(tape, element, ping) || isWrong
        if (position !== undefined) break
      }
    }
    return isAccepted ? isWrong : this.#count(this.#containerFound(), ping)
  }

  /** Itself and all below it. */
  *all(): Generator<Expectation> {
    yield this
    for (const member of this.members ?? []) yield* member.all()
    for (const { each } of this.lists) yield* each.all()
  }

  #member(key: string): Expectation {
    const node = this.node.member(key)
    this.members ??= []
    if (!this.members.some((member) => member.node === node))
      this.members.push(new Expectation(node, [...this.path, key]))
    return this.members.find((member) => member.node === node) as Expectation
  }

  /** Of every element, or of the one at `position`. */
  #element(kind: 'entries' | 'items', position?: number): Expectation {
    const { cell, each: node } = this.node.asList(kind)
    const known = this.lists.find((list) => list.cell === cell && list.position === position)
    const each = known?.each ?? new Expectation(node, [...this.path, String(position ?? '*')])
    if (!known) this.lists.push({ cell, position, each })
    return each
  }

  #scalarFound(cell: number): string {
    if (cell === TRUE || cell === FALSE) return 'a boolean'
    if ((cell & TAG_MASK) === STRING) return 'a string'
    return this.scalars.some((kind) => kind !== 'text') ? 'a number out of range' : 'a number'
  }

  /** The tape does not say which of the two a container is, but it is not the one that was wanted. */
  #containerFound(): string {
    if (!this.members && this.lists.length === 0) return 'an object or an array'
    return this.lists.some(({ cell }) => cell === this.node.items?.cell) ? 'an object' : 'an array'
  }

  #count(found: string, ping: number): true {
    const count = this.wrong.get(found) ?? { pings: 0, lastPing: 0 }
    if (count.lastPing !== ping) this.wrong.set(found, { pings: count.pings + 1, lastPing: ping })
    return true
  }
}

/** Each check costs one credit, and a ping with a wrong type earns more, so checking goes on while a third have one. */
const MOST_CREDIT = 200
const CREDIT_FOR_A_WRONG_PING = 3
/** Without credit, one ping in so many is checked. A prime, so that it keeps in step with no pattern of the input. */
const SAMPLING_STEP = 101

/**
 * Watches the pings of one type. It checks the first, and all while wrong types are common, and otherwise a sample.
 * So its counts are never too high, and are close for a field that is wrong in most pings.
 */
export class TypeWatch {
  readonly type: string
  readonly #root: Expectation
  #credit = MOST_CREDIT
  #seen = 0
  #taken = 0
  #hasWrong = false

  /** `plan` must have been made with all of `wanted`. */
  constructor(type: string, wanted: readonly Fields[], plan: PlanNode) {
    this.type = type
    this.#root = new Expectation(plan, [])
    for (const fields of wanted) this.#root.addMembers(fields)
  }

  see(tape: Tape, row: number): void {
    if (++this.#seen % SAMPLING_STEP === 0 || this.#credit > 0) this.#check(tape, row)
  }

  /** What it has seen since the last call. */
  take(): { readonly pings: number; readonly wrong: WrongType[] } {
    const pings = this.#seen - this.#taken
    const wrong: WrongType[] = []
    for (const { path, wrong: counts } of this.#hasWrong ? this.#root.all() : []) {
      for (const [found, count] of counts) wrong.push({ path: path.join('.'), found, pings: count.pings })
      counts.clear()
    }
    this.#taken = this.#seen
    this.#hasWrong = false
    return { pings, wrong }
  }

  #check(tape: Tape, row: number): void {
    const members = tape.cells[row + this.#root.node.asObject().cell]
    let isWrong = false
    for (const member of this.#root.members ?? []) isWrong = member.check(tape, members, this.#seen) || isWrong
    this.#hasWrong ||= isWrong
    this.#credit = Math.min(Math.max(this.#credit - 1, 0) + (isWrong ? CREDIT_FOR_A_WRONG_PING : 0), MOST_CREDIT)
  }
}
