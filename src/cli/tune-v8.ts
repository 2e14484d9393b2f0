import { constants, type PerformanceEntry, PerformanceObserver } from 'node:perf_hooks'
import { getHeapStatistics, setFlagsFromString } from 'node:v8'

const NODE_20_FLAGS = [
  // Node 20 has nothing between its baseline compiler and the slow optimising one, which left to itself takes a third of
  // a short job's CPU. With less inlining it can start as soon for less.
  '--interrupt-budget=130000',
  '--max-inlined-bytecode-size-cumulative=200',
  // The engine's loops meet an object of each topology and table, and V8 gives up on a call that meets more than four.
  '--max-valid-polymorphic-map-count=10',
]

const SMALL_HEAP_BYTES = 64 << 20

/**
 * A large heap may double before it is collected, where V8 would let it grow to four times what a commit needs.
 * A small one, as of a service that has caught up, would then be collected in every commit.
 */
function paceCollections(): void {
  let percent = 0
  const adjust = (): void => {
    const wanted = getHeapStatistics().used_heap_size < SMALL_HEAP_BYTES ? 300 : 100
    if (wanted !== percent) setFlagsFromString(`--heap-growing-percent=${wanted}`)
    percent = wanted
  }
  const isMajor = (entry: PerformanceEntry): boolean =>
    Reflect.get(entry, 'detail').kind === constants.NODE_PERFORMANCE_GC_MAJOR
  adjust()
  new PerformanceObserver((list) => list.getEntries().some(isMajor) && adjust()).observe({ type: 'gc' })
}

/** Call `tuneV8` once the threads have started: after any flag changes, Node compiles its own modules anew. */
export function tuneV8(): void {
  if (process.versions.v8.startsWith('11.')) for (const flag of NODE_20_FLAGS) setFlagsFromString(flag)
  paceCollections()
}
