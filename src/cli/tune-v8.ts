import { setFlagsFromString } from 'node:v8'

const FLAGS = [
  // Node 20 has nothing between its baseline compiler and the slow optimising one, which otherwise takes a third of a
  // short job's CPU, much of it for code that has finished.
  '--interrupt-budget=700000',
  // The engine's loops meet an object of each topology and table, and V8 gives up on a call that meets more than four.
  '--max-valid-polymorphic-map-count=10',
  // On a machine with much memory the heap would grow to four times what a commit needs before it is collected.
  '--heap-growing-percent=100',
]

/** Call `tuneV8` once the threads have started: after any flag changes, Node compiles its own modules anew. */
export function tuneV8(): void {
  if (process.versions.v8.startsWith('11.')) for (const flag of FLAGS) setFlagsFromString(flag)
}
