export type Weights<Choice> = readonly (readonly [Choice, number])[]

function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x7feb352d)
  const twice = Math.imul(once ^ (once >>> 15), 0x846ca68b)
  return twice ^ (twice >>> 16)
}

const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'))

/** A stream of numbers that its keys alone decide, so that any client or ping can be made again instead of kept. */
export class Random {
  // Two words of state: with one, a few million pings would share document ids.
  #low = 0x243f6a88
  #high = 0x13198a2e

  constructor(...keys: readonly number[]) {
    for (const key of keys) {
      this.#low = scramble(this.#low + scramble(key) + this.#high)
      this.#high = scramble(this.#high ^ (key + Math.floor(key / 2 ** 32))) + this.#low
    }
  }

  /** From 0 up to but not including 1. */
  fraction(): number {
    this.#low = (this.#low + 0x9e3779b9) | 0
    return (scramble(scramble(this.#low) ^ this.#high) >>> 0) / 2 ** 32
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit)
  }

  chance(probability: number): boolean {
    return this.fraction() < probability
  }

  oneOf<Choice>(choices: readonly Choice[]): Choice {
    return choices[this.below(choices.length)]
  }

  weighted<Choice>(weights: Weights<Choice>): Choice {
    let left = this.fraction() * weights.reduce((sum, entry) => sum + entry[1], 0)
    for (const [choice, weight] of weights) {
      left -= weight
      if (left < 0) return choice
    }
    return this.oneOf(weights)[0]
  }

  /** A whole number, exponentially distributed. */
  around(mean: number): number {
    return Math.floor(-mean * Math.log(1 - this.fraction()))
  }

  logNormal(mean: number, deviation: number): number {
    const normal = Math.sqrt(-2 * Math.log(1 - this.fraction())) * Math.cos(2 * Math.PI * this.fraction())
    return Math.floor(Math.exp(mean + deviation * normal))
  }

  hex(bytes: number): string {
    let text = ''
    for (let made = 0; made < bytes; made++) text += HEX[this.below(256)]
    return text
  }

  uuid(): string {
    const [version, variant] = [HEX[0x40 + this.below(16)], HEX[0x80 + this.below(64)]]
    return `${this.hex(4)}-${this.hex(2)}-${version}${this.hex(1)}-${variant}${this.hex(1)}-${this.hex(6)}`
  }
}
