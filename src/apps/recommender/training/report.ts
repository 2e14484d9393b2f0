import { clientsIn, countOf, type Population } from '../lists.js'
import type { Bar } from '../model.js'
import { describeUnmatchedExclusions, normalName } from '../names.js'
import type { Evaluation, Report } from '../report.js'
import { needsSearch, type Settings } from '../settings.js'
import { hashAddons } from '../taar.js'
import type { Census, Vocabulary } from './census.js'
import type { Choice } from './search.js'

interface Training {
  readonly census: Census
  readonly vocabulary: Vocabulary
  readonly population: Population
  readonly settings: Settings
  readonly choice: Choice
  readonly evaluation: Evaluation | null
}

function* notesOn({ census, vocabulary, settings, evaluation }: Training): Generator<string> {
  if (!evaluation && needsSearch(settings)) yield 'Too few clients have several add-ons to compare the methods.'
  if (census.sampled) yield `Fitted on an even sample of ${countOf(census.sets)} clients, to bound memory.`
  if (census.uncounted > 0) yield `${census.uncounted} installs were not counted: there are too many distinct add-ons.`
  if (settings.exclude?.length) {
    const known = new Set(vocabulary.addons.flatMap(({ id, name }) => [normalName(id), normalName(name)]))
    const unmatched = settings.exclude.filter((entry) => !known.has(normalName(entry)))
    if (unmatched.length > 0) yield describeUnmatchedExclusions(unmatched)
  }
  for (const { hash, kept, dropped } of hashAddons(vocabulary.addons).collisions) {
    yield `TAAR's files leave out ${dropped.id}: its hash, ${hash}, is also that of the more installed ${kept.id}.`
  }
}

export function reportOf(training: Training): Report {
  const { census, vocabulary, population, settings, choice, evaluation } = training
  const { factors, iterations, seed, minClients } = settings
  const barredAs = (bar: Bar | null): number => vocabulary.addons.filter(({ barred }) => barred === bar).length
  return {
    ...choice,
    factors,
    iterations,
    seed,
    minClients,
    clients: census.clients,
    fittedClients: clientsIn(population),
    addons: {
      recommendable: barredAs(null),
      sideLoaded: barredAs('side-loaded'),
      excluded: barredAs('excluded'),
      notAllowed: barredAs('not-allowed'),
      rare: census.addons.size - vocabulary.addons.length,
    },
    evaluation,
    notes: [...notesOn(training)],
  }
}
