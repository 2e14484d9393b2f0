import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { agree, disagreements, roleIn } from '../../src/runtime/kafka/group/agreement.js'
import { setting } from '../../src/setup/configuration.js'

const member = (name, channels, out, running = [], more = {}) => ({
  name,
  running,
  configuration: { '--locale-channels': setting('tables', channels), '--out': setting('files', out), ...more },
})
const roles = (members, recorded = undefined) =>
  members.map(({ configuration }) => roleIn(agree(members, recorded?.configuration), configuration))

test('the configuration at work stays in force, then the recorded one, and else the commonest', () => {
  const [old, first, second] = [member('a', 'release', '/o'), member('b', 'beta', '/o'), member('c', 'beta', '/o')]
  assert.equal(roles([{ ...old, running: ['fold-0'] }, first, second], first), ['all', 'none', 'none'])
  assert.equal(roles([old, first, second], old), ['all', 'none', 'none'])
  assert.equal(roles([old, first, second]), ['none', 'all', 'all'])
  assert.equal(roles([first, second], old), ['all', 'all'])
})

test('instances that differ only in their files share the tables, and the sink stays where it is', () => {
  const members = [member('a', 'beta', '/a', ['fold-0']), member('b', 'beta', '/b', ['sink-0'])]
  assert.equal(roles(members, members[0]), ['tables', 'all'])
})

test('each difference is named with both values; a flag that only one has is none, but a topology is', () => {
  const more = { '--retention': setting('nothing', '3 days'), 'topology seen': setting('tables', 'version 1') }
  const members = [member('a', 'beta', '/a', ['sink-0']), member('b', 'beta', '/b', [], more)]
  assert.equal(
    disagreements(agree(members, undefined), members[0]).map(({ message }) => message.split(/: |\. /)[1]),
    ['--out is /a on a, and /b on b', 'topology seen is absent on a, and version 1 on b'],
  )
  assert.equal(disagreements(agree([members[0], { ...members[0], name: 'c' }], undefined), members[0]), [])
})

test.run()
