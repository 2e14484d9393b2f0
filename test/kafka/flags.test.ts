import { Command } from 'commander'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { addFlags } from '../../src/cli/help.js'
import { connectionFrom } from '../../src/cli/kafka-connection.js'
import { applicationFlags, brokersFlag } from '../../src/cli/kafka-flags.js'

const addKafkaFlags = (command) => addFlags(command, { Kafka: [brokersFlag()], ...applicationFlags() })

test('Kafka flags may carry the quotes and carriage return that an environment file leaves', () => {
  const command = new Command().exitOverride()
  addKafkaFlags(command)
  const given = { brokers: 'a:1, b', topic: 'raw', 'app-id': 'mill', registry: 'http://r:8081', 'tls-ca': 'ca.pem' }
  const args = Object.entries(given).map(([name, value]) => `--${name}="${value}"\r`)
  const { brokers, topic, appId, registry, tlsCa } = command.parse(args, { from: 'user' }).opts()
  assert.equal([brokers, topic, appId, registry, tlsCa], [['a:1', 'b:9092'], 'raw', 'mill', 'http://r:8081', 'ca.pem'])
})

function connectionOf(...args) {
  const command = new Command().exitOverride().configureOutput({ writeErr: () => {} })
  addKafkaFlags(command)
  return connectionFrom(command.parse(['--brokers', 'a', ...args], { from: 'user' }).opts())
}

test('topic settings may be repeated or listed, and a value may be a list', () => {
  const { topicConfig } = connectionOf('--topic-config', 'a.b=x,y, c=', '--topic-config', 'd = -1')
  assert.equal(topicConfig, { 'a.b': 'x,y', c: '', d: '-1' })
  assert.throws(() => connectionOf('--topic-config', 'retention.ms'), /NAME=VALUE/)
})

test('the client id and the transaction timeout reach the connection', () => {
  const { clientId, transactionTimeoutMs } = connectionOf('--client-id', 'mill-7', '--transaction-timeout', '2min')
  assert.equal([clientId, transactionTimeoutMs, connectionOf().clientId], ['mill-7', 120_000, 'pingmill'])
  assert.throws(() => connectionOf('--transaction-timeout', '0'), /from 1s/)
})

test('a login that is incomplete, or given in two ways, is refused', () => {
  for (const [line, expected] of [
    ['--sasl-mechanism oauthbearer', /OAuth needs either/],
    ['--oauth-token-url http://127.0.0.1 --oauth-client-id a', /OAuth needs either/],
    ['--oauth-token-command a --oauth-client-id a', /OAuth needs either/],
    ['--oauth-token-command a --sasl-username a', /either the --oauth flags or/],
    ['--oauth-token-url a --oauth-client-id a --oauth-client-secret a', /must be an address/],
    ['--tls-key-passphrase a', /needs --tls-key/],
  ]) {
    assert.throws(() => connectionOf(...line.split(' ')), expected)
  }
})

test.run()
