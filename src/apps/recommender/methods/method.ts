/** Simplest first, which settles a tie. `als` is exact fold-in; `als-sum` adds the installed rows, as TAAR does. */
export const METHODS = ['popularity', 'co-installs', 'ease', 'als-sum', 'als'] as const

export type Method = (typeof METHODS)[number]

/** Scores every add-on for a client with at least one. The next call may reuse the array. */
export type Scorer = (installed: readonly number[]) => Float32Array
