/** Days since 1970-01-01, UTC. */
export type Day = number

export const MICROS_PER_DAY = 86_400_000_000
const MILLIS_PER_DAY = 86_400_000

export function dayOfMicros(micros: number): Day {
  return Math.floor(micros / MICROS_PER_DAY)
}

export function sundayOnOrBefore(day: Day): Day {
  return day - ((((day + 4) % 7) + 7) % 7)
}

/** Remembers recent answers: a stream asks about the same few days millions of times, and `Date` is slow. */
function remembering<Question, Answer>(compute: (question: Question) => Answer): (question: Question) => Answer {
  const answers = new Map<Question, Answer>()
  return (question) => {
    let answer = answers.get(question)
    if (answer === undefined) {
      if (answers.size === 20_000) answers.clear()
      answer = compute(question)
      answers.set(question, answer)
    }
    return answer
  }
}

/** `YYYY-MM-DD`. */
export const isoDate: (day: Day) => string = remembering((day) =>
  new Date(day * MILLIS_PER_DAY).toISOString().slice(0, -'T00:00:00.000Z'.length),
)

/** `YYYYMMDD`. */
export const compactDate: (day: Day) => string = remembering((day) => isoDate(day).replaceAll('-', ''))

/** The day that a real `YYYY-MM-DD` names, else null. */
export const parseDate: (text: string) => Day | null = remembering((text) => {
  const day = /^\d{4}-\d\d-\d\d$/.test(text) ? Date.parse(text) / MILLIS_PER_DAY : Number.NaN
  return Number.isNaN(day) || isoDate(day) !== text ? null : day
})
