import { Command } from 'commander'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { addKafkaServiceFlags } from '../../src/cli/kafka-service-flags.js'

test('Kafka flags may carry the quotes and carriage return that an environment file leaves', () => {
  const command = new Command().exitOverride()
  addKafkaServiceFlags(command)
  const given = { brokers: 'a:1, b', topic: 'raw', 'app-id': 'mill', registry: 'http://r:8081', 'tls-ca': 'ca.pem' }
  const args = Object.entries(given).map(([name, value]) => `--${name}="${value}"\r`)
  const { brokers, topic, appId, registry, tlsCa } = command.parse(args, { from: 'user' }).opts()
  assert.equal([brokers, topic, appId, registry, tlsCa], [['a:1', 'b:9092'], 'raw', 'mill', 'http://r:8081', 'ca.pem'])
})

test.run()
