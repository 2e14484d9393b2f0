export interface OutputSummary {
  readonly name: string
  /** Files that were put into at least one destination. */
  written: number
  unchanged: number
  removed: number
  /** In the written and the unchanged files. */
  rows: number
}

/** A window that an output could not describe. Its earlier files stay, and the next publish tries again. */
export interface OutputFailure {
  readonly output: string
  readonly window: string
  readonly message: string
}

export function describeFailure({ output, window, message }: OutputFailure): string {
  return `output ${output} failed on window ${window}: ${message}`
}

export interface PublishSummary {
  /** Every output, in the order of the topologies. */
  readonly outputs: readonly OutputSummary[]
  readonly failures: readonly OutputFailure[]
  /** Listed files of unsealed windows that the source does not know: an earlier run wrote them. */
  readonly leftFromEarlier: number
}
