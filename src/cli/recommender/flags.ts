import { Option } from 'commander'
import { METHODS } from '../../recommender/methods/method.js'
import { trimmed } from '../flag-values.js'

export function methodFlag(description: string): Option {
  return new Option('--method <name>', description).choices(METHODS)
}

export function excludeFlag(): Option {
  return new Option('--exclude <file>', 'add-ons never to recommend: an id or a name on each line').argParser(trimmed)
}
