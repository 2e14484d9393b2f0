import type { Lease } from '../lease.js'
import { Restart } from '../supervisor.js'

/**
 * Resolves once the mirror holds all that was committed before the call, from topics that lack no row. From then on the
 * lease refuses to commit if one of them is made anew, and the sink commits before it writes a file or seals a window.
 */
export async function untilMirrorIsWhole(lease: Lease): Promise<void> {
  const { cluster, signal } = lease
  const { topics, mirror, notifier, control } = lease.instance
  let generations: string
  do {
    const isWhole = (): boolean => topics.unfilled('client').length === 0
    await notifier.until(() => isWhole() && mirror.generations === topics.mirroredGenerations, signal)
    generations = mirror.generations
    await mirror.catchUp(cluster, signal)
    await topics.check(cluster)
  } while (generations !== topics.mirroredGenerations)
  lease.guard = async () => {
    await control.refresh()
    if (generations !== topics.mirroredGenerations)
      throw new Restart("a table's topic was made anew while files were written from it")
  }
}
