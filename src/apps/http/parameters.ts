import { Refusal } from './refusal.js'

export function parametersOf({ url }: { readonly url: string }): URLSearchParams {
  const at = url.indexOf('?')
  return new URLSearchParams(at < 0 ? '' : url.slice(at))
}

export function limitIn(parameters: URLSearchParams, usual: number, most: number): number {
  const text = parameters.get('limit')
  if (text === null) return usual
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= most) return Number(text)
  throw new Refusal(400, `limit must be a whole number from 1 to ${most}`)
}

/** A mistyped filter must not pass for an answer about everything. */
export function refuseOthers(parameters: URLSearchParams, known: readonly string[]): void {
  const unknown = [...parameters.keys()].find((name) => !known.includes(name))
  if (unknown === undefined) return
  throw new Refusal(400, `there is no parameter ${JSON.stringify(unknown)}; there are ${known.join(', ')}`)
}
