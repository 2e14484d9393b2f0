import { Command } from 'commander'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { serviceConfiguration } from '../../src/cli/actions/serve.js'
import { registerServe } from '../../src/cli/commands/serve.js'
import { connectionFlags } from '../../src/cli/kafka-flags.js'
import { loadLibrary } from '../../src/run.js'
import { loadTopologies } from '../../src/setup/topologies.js'

const namesOf = (options) => options.map(({ long }) => long)

const NOT_COMPARED = [
  // Each topology is compared by itself.
  ...['--tables', '--topology'],
  // Each instance has its own.
  ...['--state', '--host', '--port', '--token', '--threads'],
  ...['--until-caught-up', '--session-timeout', '--transaction-timeout'],
  ...['--brokers', ...namesOf(Object.values(connectionFlags()).flat())],
  // These name the application, or apply only when a topic is made.
  ...['--app-id', '--partitions', '--replication-factor', '--topic-config'],
  // A start with another format is refused, and a token only says how to reach the registry.
  ...['--key-format', '--registry-token'],
]

test('every flag of serve is compared between starts and instances, or has a reason not to be', async () => {
  const program = new Command()
  registerServe(program)
  const flags = { out: ['out'], brokers: ['kafka:9092'], retention: 35, history: 400 }
  const compared = { ...(await loadTopologies({}, loadLibrary)).configuration, ...serviceConfiguration(flags) }
  assert.equal(
    namesOf(program.commands[0].options).filter((name) => name in compared === NOT_COMPARED.includes(name)),
    [],
  )
})

test.run()
