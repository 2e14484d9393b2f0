/**
 * Whether tests that need `found` can run. If not, says what is skipped and why.
 * `.ci/run` installs everything, so there a skip is a failure.
 */
export function available(found, what, why) {
  if (found) return true
  if (process.env.PINGMILL_NO_SKIPS) throw new Error(`${what} cannot run: ${why}`)
  console.log(`SKIPPED ${what}: ${why}`)
  return false
}

/** The folder of real pings, or undefined after saying that `what` is skipped. */
export function realData(what) {
  const folder = process.env.PINGMILL_REAL_DATA
  if (!folder) console.log(`SKIPPED ${what}: PINGMILL_REAL_DATA does not name a folder of real pings`)
  return folder || undefined
}
