import { type Command, InvalidArgumentError, type Option } from 'commander'
import type { KafkaSettings } from '../runtime/kafka/application.js'
import type { SchemaSettings } from '../runtime/kafka/table-schemas.js'
import { UsageError } from '../util/errors.js'
import { seconds, wholeNumber } from './flag-values.js'
import {
  addConnectionFlags,
  appIdFlag,
  type ConnectionFlags,
  connectionFrom,
  kafkaFlag,
  keyFormatFlag,
  registryFlag,
  registryTokenFlag,
  topicConfigFlag,
  topicFlag,
} from './kafka-flags.js'

export interface KafkaServiceFlags extends ConnectionFlags, SchemaSettings {
  readonly topic: string
  readonly appId: string
  readonly partitions?: number
  readonly replicationFactor?: number
  readonly sessionTimeout: number
  readonly idleAfter: number
}

function transactionTimeout(text: string): number {
  const length = seconds(text)
  if (length >= 1 && length <= 86_400) return length
  throw new InvalidArgumentError('Give a time from 1s to 24h.')
}

/** For a command that creates an application's topics. */
export function newTopicFlags(): Option[] {
  return [
    kafkaFlag(
      '--partitions <count>',
      'of the topics that it creates; fixed by the first start (default: 4)',
      wholeNumber(1, 1000),
    ),
    kafkaFlag(
      '--replication-factor <count>',
      'of the topics that it creates (default: 3, or one for each broker)',
      wholeNumber(1, 100),
    ),
    topicConfigFlag(),
  ]
}

export function addKafkaServiceFlags(command: Command): void {
  const before = command.options.length
  addConnectionFlags(command, { required: false })
  const options = [
    topicFlag(),
    appIdFlag(),
    registryFlag(),
    registryTokenFlag(),
    keyFormatFlag(),
    ...newTopicFlags(),
    kafkaFlag('--transaction-timeout <time>', 'how long a commit may take (default: 60s)', transactionTimeout),
    kafkaFlag('--session-timeout <time>', 'how long a silent instance keeps its tasks', seconds).default(30, '30s'),
    kafkaFlag(
      '--idle-after <time>',
      'when a partition without pings stops holding the watermark back',
      seconds,
    ).default(10, '10s'),
  ]
  for (const option of options) command.addOption(option)

  // Otherwise a forgotten --brokers would start an embedded service in silence.
  const onKafkaOnly = command.options.slice(before)
  command.hook('preAction', () => {
    const given = onKafkaOnly.find((option) => command.getOptionValueSource(option.attributeName()) === 'cli')
    if (given && !command.opts().brokers) throw new UsageError(`${given.long} needs --brokers`)
  })
}

export function kafkaSettingsFrom(flags: KafkaServiceFlags, onWarning: (message: string) => void): KafkaSettings {
  const { topic, appId, registry, registryToken, keyFormat, partitions, replicationFactor } = flags
  return {
    connection: { ...connectionFrom(flags), onWarning },
    topic,
    appId,
    registry,
    registryToken,
    keyFormat,
    partitions,
    replicationFactor,
    sessionTimeoutSeconds: flags.sessionTimeout,
    idleAfterSeconds: flags.idleAfter,
  }
}
