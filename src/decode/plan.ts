import { areByPosition, type FieldSpec, type Fields } from '../api/fields.js'
import { ELEMENT_HEADER } from '../kernels/scanner/layout.js'

/** The cells of one row of the tape, handed out as they are asked for. */
export interface RowShape {
  width: number
}

/** What is wanted of the JSON value at one path, and where in its row each part goes. */
export class PlanNode {
  /** Of the fields that end here. */
  readonly kinds = new Set<FieldSpec['kind']>()
  scalarCell?: number
  object?: { readonly cell: number; readonly row: RowShape; readonly members: Map<string, PlanNode> }
  entries?: { readonly cell: number; readonly each: PlanNode }
  items?: { readonly cell: number; readonly each: PlanNode }

  constructor(readonly row: RowShape) {}

  // Each method adds its part on the first call and finds it on later ones, so a value is stored once for all projections.

  asScalar(): number {
    this.scalarCell ??= this.row.width++
    return this.scalarCell
  }

  asObject(): NonNullable<PlanNode['object']> {
    this.object ??= { cell: this.row.width++, row: { width: 0 }, members: new Map() }
    return this.object
  }

  asList(kind: 'entries' | 'items'): { readonly cell: number; readonly each: PlanNode } {
    this[kind] ??= { cell: this.row.width++, each: new PlanNode({ width: ELEMENT_HEADER }) }
    return this[kind]
  }

  member(key: string): PlanNode {
    const { row, members } = this.asObject()
    const member = members.get(key) ?? new PlanNode(row)
    members.set(key, member)
    return member
  }

  /** Every value on the way gets a scalar cell too, which shows if it has a wrong type. */
  want(spec: FieldSpec): void {
    let node: PlanNode = this
    for (const step of spec.path) {
      node = typeof step === 'number' ? node.asList('items').each : node.member(step)
      node.asScalar()
    }
    node.kinds.add(spec.kind)
    if (spec.kind === 'object') node.wantMembers(spec.fields)
    else if ('each' in spec) {
      const { each } = node.asList(spec.kind)
      each.asScalar()
      each.want(spec.each)
    } else node.asScalar()
  }

  wantMembers(fields: Fields): void {
    if (!areByPosition(fields)) this.asObject()
    for (const spec of Object.values(fields)) this.want(spec)
  }
}

/** The plan for whole records that covers all the wanted fields. The same fields in the same order give the same plan. */
export function planFor(wanted: readonly Fields[]): PlanNode {
  const root = new PlanNode({ width: 0 })
  root.asObject()
  for (const fields of wanted) root.wantMembers(fields)
  return root
}
