import { EmbeddedRuntime } from '../../src/runtime/embedded/runtime.js'
import { Problems } from '../../src/tasks/problems.js'

/** `notify` is given each line of the log. */
export function openRuntime(folder, topologies, { notify = () => {}, ...options } = {}) {
  return EmbeddedRuntime.open({ folder, topologies, problems: new Problems((_, line) => notify(line)), ...options })
}
