// Slips that show only in a state. The first release accepted them, so they are warnings.

import type avro from 'avsc'
import type { Topology } from '../api/topology.js'
import { avroType } from '../state/avro.js'

interface Watch {
  readonly type: avro.Type
  /** Once one is found, no more states are looked at. */
  slip: string | undefined
}

const watches = new WeakMap<Topology, Watch>()

/** A state that is compared with itself must win. */
function slipInPrefer({ carryOver }: Topology, state: unknown): string | undefined {
  try {
    const preferred = carryOver ? carryOver.prefer(state, state) : state
    if (preferred === state) return undefined
    return `prefer() gave ${typeof preferred === 'object' ? 'another object' : preferred}, so no later state is ever preferred; it must return one of its two states`
  } catch {
    return undefined
  }
}

function droppedMember(type: avro.Type, state: unknown): string | undefined {
  if (type.isValid(state, { noUndeclaredFields: true })) return undefined
  let dropped: string | undefined
  const errorHook = (path: string[], value: object, part: avro.Type): void => {
    const fields: avro.types.Field[] | undefined = Reflect.get(part, 'fields')
    const extra = fields && Object.keys(value).find((key) => !fields.some(({ name }) => name === key))
    if (extra)
      dropped ??= `its state has ${[...path, extra].join('.')}, which is lost at each commit; add it to the state's schema`
  }
  type.isValid(state, { noUndeclaredFields: true, errorHook })
  return dropped
}

/** For a state that fits its schema. */
export function slipInState(topology: Topology, state: unknown): string | undefined {
  let watch = watches.get(topology)
  if (!watch) {
    watch = { type: avroType(topology.state), slip: slipInPrefer(topology, state) }
    watches.set(topology, watch)
  }
  watch.slip ??= droppedMember(watch.type, state)
  return watch.slip && `topology ${topology.name}: ${watch.slip}`
}
