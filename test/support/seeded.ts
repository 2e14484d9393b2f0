/** Options for a fast-check property. `PINGMILL_SEED` picks other cases. */
export const seeded = (numRuns) => ({ seed: Number(process.env.PINGMILL_SEED ?? 1), numRuns })
