import { answerOf, csvOf } from '../answers.js'
import { retentionOf } from '../cohorts.js'
import { matching } from '../directory.js'
import type {
  Answer,
  Cohorts,
  Conditions,
  Filter,
  Matches,
  Measure,
  Outline,
  Question,
  ReportData,
  Slices,
  WeeklyUsage,
} from '../shapes.js'
import { usageOf } from '../weekly-usage.js'
import { ask, get } from './api.js'

/** Answers the questions that depend on the reader's choices. */
export interface Source {
  usage(filter: Filter): Promise<WeeklyUsage>
  retention(outline: Outline, where: Conditions): Promise<Cohorts>
  addons(search: string): Promise<Matches>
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
  retention: (_outline, where) => get('views/retention', parametersOf({ where })),
  addons: (search) => get('views/addons', new URLSearchParams({ search })),
  usage: (filter) => get('views/cohorts', new URLSearchParams(Object.entries(filter))),
  table: ({ name }, question) => get(`views/tables/${name}`, parametersOf(question)),
  csv: async ({ name }, question, measure) =>
    (await ask(`views/tables/${name}/csv`, parametersOf(question, ['measure', measure.name]))).text(),
  whenCut: 'A filter finds any of them.',
}

export function reportSource({ overview, weeks, directory, slices }: ReportData): Source {
  const slicesOf = (outline: Outline): Slices => slices[overview.tables.indexOf(outline)]
  return {
    retention: async (outline, where) => retentionOf(outline, slicesOf(outline), where),
    addons: async (search) => matching(directory, search),
    usage: async (filter) => usageOf(weeks, filter),
    table: async (outline, question) => answerOf(outline, slicesOf(outline), question),
    csv: async (outline, question, measure) => csvOf(outline, slicesOf(outline), question, measure),
    whenCut: '"pingmill view" finds any of them.',
  }
}
