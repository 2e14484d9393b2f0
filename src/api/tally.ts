/**
 * What a group keeps of the values that clients give it. Unlike a sum, none can be worked out from itself when a
 * client leaves, so the engine counts each value.
 */
export type TallyKind = 'histogram' | 'min' | 'max' | 'commonest'

/** Values, each with how often it came. */
export type Tally<Value = number | string> = readonly (readonly [value: Value, count: number])[]

export type TallyKinds = Readonly<Record<string, TallyKind>>

type ValueOf<Kind> = Kind extends 'commonest' ? string : number

export type TalliesOf<Kinds extends TallyKinds> = { readonly [Name in keyof Kinds]: Tally<ValueOf<Kinds[Name]>> }

/** These bound a histogram at some 10,000 values, whatever pings hold. */
const [SMALLEST, LARGEST] = [1e-9, 1e19]

/** Parsed, since `10 ** n` need not be exact, and every machine must round alike. */
const POWERS_OF_TEN = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`))

const shifted = (value: number, digits: number): number =>
  digits < 0 ? value / POWERS_OF_TEN[-digits] : value * POWERS_OF_TEN[digits]

/** The round number, less than 1% away, under which a histogram counts a value. An integer up to 100 stays as it is. */
export function bucketOf(value: number): number {
  const size = Math.min(Math.abs(value), LARGEST)
  if (size < SMALLEST) return 0
  const digits = 2 - Math.floor(Math.log10(size))
  const leading = shifted(size, digits)
  const step = leading < 250 ? 2 : leading < 500 ? 5 : 10
  return Math.sign(value) * shifted(Math.round(leading / step) * step, -digits)
}

/** The least value that this share of a group's histogram does not exceed, or null if it is empty. */
export function quantileOf(histogram: Tally<number>, share: number): number | null {
  const total = histogram.reduce((sum, [, count]) => sum + count, 0)
  let reached = 0
  for (const [value, count] of histogram) {
    reached += count
    if (reached / total >= share) return value
  }
  return null
}
