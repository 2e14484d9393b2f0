import type { Command } from 'commander'
import { nonEmpty, repeated } from '../flag-values.js'
import { addTableFlags, threadsFlag } from '../flags.js'
import { addKafkaServiceFlags } from '../kafka-service-flags.js'

export function registerRebuild(program: Command): void {
  const command = program
    .command('rebuild')
    .description('recompute one topology of a stopped application from its pings, and leave the others alone')
    .argument('<topology>', 'its name')
    .argument('[input...]', 'files, folders or s3:// addresses, read beside the spool or the ping topic')
    .requiredOption('--state <folder>', "the state; with --brokers, an instance's folder or a new one", nonEmpty)
    .option('--out <place>', 'where the files are, to write those that no later start will; may be repeated', repeated)
    .option('--s3-acl <acl>', 'a canned ACL for objects written to S3', nonEmpty)
    .option('--yes', 'go on though that drops the stored states of a changed topology, or changes other tables')
  addTableFlags(command, "the state's").addOption(threadsFlag('threads that decode files'))
  addKafkaServiceFlags(command)
  command.action(async (name, inputs, flags) =>
    (await import('../actions/rebuild.js')).rebuildCommand(name, { ...flags, inputs }),
  )
}
