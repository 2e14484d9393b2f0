import { Option } from 'commander'
import { METHODS } from '../../apps/recommender/scoring.js'
import { DEFAULTS } from '../../apps/recommender/settings.js'
import { nonEmpty, wholeNumber } from '../flag-values.js'

export function methodFlag(description: string): Option {
  return new Option('--method <name>', description).choices(METHODS)
}

export function minClientsFlag(): Option {
  return new Option('--min-clients <count>', 'recommend no add-on with fewer users')
    .argParser(wholeNumber(1))
    .default(DEFAULTS.minClients)
}

export function excludeFlag(): Option {
  return new Option('--exclude <file>', 'add-ons never to recommend: an id or a name on each line').argParser(nonEmpty)
}
