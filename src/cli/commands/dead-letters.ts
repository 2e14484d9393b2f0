import type { Command, Option } from 'commander'
import { commaList, nonEmpty, wholeNumber } from '../flag-values.js'
import { jsonFlag, recordFlags } from '../flags.js'
import { addCommand, addExamples, flag } from '../help.js'
import {
  appIdFlag,
  brokersFlag,
  connectionFlags,
  insteadOfBrokers,
  topicFlag,
  withBrokersFlags,
} from '../kafka-flags.js'
import { countryHeaderFlag, urlFlag } from './send.js'

const letterId = wholeNumber(0)
const actions = (): Promise<typeof import('../actions/dead-letters.js')> => import('../actions/dead-letters.js')

function placeFlags(ofBrokers = 'or those of the application on'): Option[] {
  return [
    flag('--out <folder>', 'read the letters in this output folder of run or serve', nonEmpty),
    brokersFlag(ofBrokers),
  ]
}

function reasonFlag(): Option {
  return flag('--reason <list>', 'only the letters with these reasons, such as late,too-deep', commaList)
}

function registerList(letters: Command): void {
  addCommand(letters, 'list', {
    isDefault: true,
    summary: 'count them by reason, and list the latest (the default)',
    description: 'Count the rejected records by reason, and list the latest with their ids.',
    common: [
      ...placeFlags(),
      reasonFlag(),
      flag('--limit <count>', 'how many to list', wholeNumber(0)).default(20),
      jsonFlag(),
    ],
    groups: withBrokersFlags(),
    examples: { 'The last five that run rejected': 'dead-letters list --out out/ --limit 5' },
  }).action(async (flags, command) =>
    (await actions()).listLetters({ ...flags, out: insteadOfBrokers(command, 'out') }),
  )
}

function registerShow(letters: Command): void {
  addCommand(letters, 'show', {
    summary: 'print one',
    description: 'Print one rejected record, with where it came from and why it was rejected.',
    common: [
      ...placeFlags(),
      flag('--raw', 'print only its exact bytes, to a file or a pipe'),
      jsonFlag('print one JSON object, with the bytes in base64'),
    ],
    groups: withBrokersFlags(),
    examples: { 'The first that run rejected': 'dead-letters show 1 --out out/' },
  })
    .argument('<id>', 'its id in "pingmill dead-letters list"', letterId)
    .action(async (id, flags, command) =>
      (await actions()).showLetter(id, { ...flags, out: insteadOfBrokers(command, 'out') }),
    )
}

function registerResend(letters: Command): void {
  addCommand(letters, 'resend', {
    summary: 'send them again, once the cause is gone',
    description:
      'Send rejected records again, as send does: those with the given ids, those with a --reason, or --all. Their letters stay, and one that is rejected again makes another.',
    common: [
      ...placeFlags('without --out read from, and without --url send to,'),
      urlFlag(),
      reasonFlag(),
      flag('--all', 'send every letter'),
      jsonFlag(),
    ],
    groups: {
      'With --url': [countryHeaderFlag()],
      'With --brokers': [appIdFlag(), topicFlag("the application's")],
      ...recordFlags({ isSending: true }),
      ...connectionFlags(),
    },
    examples: {
      'From a folder to a running serve': 'dead-letters resend --all --out live-out/ --url http://localhost:8080',
      'On Kafka, those of one reason': 'dead-letters resend --reason late --brokers localhost:9092',
    },
  })
    .argument('[id...]', 'ids in "pingmill dead-letters list"', (text, ids: number[] = []) => [...ids, letterId(text)])
    .action(async (ids, flags, command) => {
      const places = { out: insteadOfBrokers(command, 'out'), url: insteadOfBrokers(command, 'url') }
      await (await actions()).resendLetters(ids ?? [], { ...flags, ...places })
    })
}

export function registerDeadLetters(program: Command): void {
  const letters = program
    .command('dead-letters')
    .summary('list, show and resend the records that were rejected')
    .description(
      'A record that is rejected, such as broken JSON or a ping that came too late, is kept with the reason as a dead letter.',
    )
  letters.helpCommand('help [command]', "print a command's flags and examples")
  for (const register of [registerList, registerShow, registerResend]) register(letters)
  addExamples(
    letters,
    { 'See why run rejected records': 'dead-letters --out out/' },
    'For its flags, give each command --help.',
  )
}
