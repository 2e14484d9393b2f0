import type { Command } from 'commander'
import { commaList, nonEmpty, wholeNumber } from '../flag-values.js'
import { addConnectionFlags, appIdFlag, insteadOfBrokers, topicFlag } from '../kafka-flags.js'
import { addSendingFlags } from './send.js'

const letterId = wholeNumber(0)
const work = (): Promise<typeof import('../actions/dead-letters.js')> => import('../actions/dead-letters.js')

function addSourceFlags(command: Command): Command {
  command.option('--out <folder>', 'take the letters from this output folder, not from Kafka', nonEmpty)
  return addConnectionFlags(command, { required: false }).addOption(appIdFlag())
}

function addReasonFlag(command: Command): Command {
  return command.option('--reason <list>', 'only letters with these reasons, such as late,too-deep', commaList)
}

export function registerDeadLetters(program: Command): void {
  const letters = program.command('dead-letters').description('list, show and re-send rejected records')

  const list = letters.command('list', { isDefault: true }).description('count them by reason, and list the latest')
  addReasonFlag(addSourceFlags(list))
    .option('--limit <count>', 'how many to list', wholeNumber(0), 20)
    .option('--json', 'print one JSON object')
    .action(async (flags) => (await work()).listLetters({ ...flags, out: insteadOfBrokers(list, 'out') }))

  const show = letters.command('show').description('print one').argument('<id>', 'as listed', letterId)
  addSourceFlags(show)
    .option('--raw', 'print its exact bytes and nothing else')
    .option('--json', 'print one JSON object, with the bytes in base64')
    .action(async (id, flags) => (await work()).showLetter(id, { ...flags, out: insteadOfBrokers(show, 'out') }))

  const resend = letters
    .command('resend')
    .description('send them again, to the topic of pings or to a collector')
    .argument('[id...]', 'as listed', (text, ids: number[] = []) => [...ids, letterId(text)])
    .option('--all', 'send every letter')
  addSendingFlags(addReasonFlag(addSourceFlags(resend)))
    .addOption(topicFlag().default(undefined, "the application's"))
    .action(async (ids, flags) => {
      const places = { out: insteadOfBrokers(resend, 'out'), url: insteadOfBrokers(resend, 'url') }
      await (await work()).resendLetters(ids ?? [], { ...flags, ...places })
    })
}
