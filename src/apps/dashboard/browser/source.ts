import { answerOf, csvOf } from '../answers.js'
import { cohortsOf } from '../cohorts.js'
import type { Answer, Cohorts, Filter, Measure, Outline, Question, ReportData, Slices } from '../shapes.js'
import { ask, get } from './api.js'

/** Answers the questions that depend on the reader's choices. */
export interface Source {
  cohorts(filter: Filter): Promise<Cohorts>
  table(outline: Outline, question: Question): Promise<Answer>
  csv(outline: Outline, question: Question, measure: Measure): Promise<string>
  /** What a reader can do about groups that are left out. */
  readonly whenCut: string
}

function parametersOf({ by, where }: Question, ...more: string[][]): URLSearchParams {
  const filters = where.map(([key, label]) => [`where.${key}`, label])
  return new URLSearchParams([...(by === undefined ? [] : [['by', by]]), ...filters, ...more])
}

export const service: Source = {
  cohorts: (filter) => get('views/cohorts', new URLSearchParams(Object.entries(filter))),
  table: ({ name }, question) => get(`views/tables/${name}`, parametersOf(question)),
  csv: async ({ name }, question, measure) =>
    (await ask(`views/tables/${name}/csv`, parametersOf(question, ['measure', measure.name]))).text(),
  whenCut: 'A filter finds any of them.',
}

export function reportSource({ overview, weeks, slices }: ReportData): Source {
  const slicesOf = (outline: Outline): Slices => slices[overview.tables.indexOf(outline)]
  return {
    cohorts: async (filter) => cohortsOf(weeks, filter),
    table: async (outline, question) => answerOf(outline, slicesOf(outline), question),
    csv: async (outline, question, measure) => csvOf(outline, slicesOf(outline), question, measure),
    whenCut: '"pingmill view" finds any of them.',
  }
}
