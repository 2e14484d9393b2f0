import { setTimeout as sleep } from 'node:timers/promises'

/** Asks until `check` gives something truthy, and returns that. A check that throws is asked again too. */
export async function eventually(what, check, limitMs = 180_000) {
  const deadline = Date.now() + limitMs
  for (;;) {
    let cause: unknown
    try {
      const result = await check()
      if (result) return result
    } catch (error) {
      cause = error
    }
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}${cause ? `: ${cause}` : ''}`, { cause })
    await sleep(100)
  }
}
