import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { createProgram } from '../../src/cli/program.js'
import { builtInTopologies } from '../../topologies/index.js'
import { startPingmill } from '../support/cli.js'
import { allCommands, examplesOf, helpOf, withDescendants } from './support.js'

test('every flag and command stands under a heading, and the common flags come first', () => {
  for (const command of allCommands()) {
    const headings = helpOf(command).match(/^\S.*:$(?=\n {2}-)/gm)
    assert.is(headings?.[0], 'Common flags:', command.name())
    assert.not(headings?.includes('Options:'), command.name())
    assert.ok(command.options.filter(({ helpGroupHeading }) => helpGroupHeading === 'Common flags:').length <= 7)
    for (const { long, mandatory, helpGroupHeading, description, argChoices = [] } of command.options) {
      const name = `${command.name()} ${long}`
      if (mandatory) assert.is(helpGroupHeading, 'Common flags:', name)
      for (const choice of argChoices) assert.match(description, choice, `${name} does not name ${choice}`)
    }
  }
  assert.not.match(helpOf(allCommands()[0]), /^Commands:/m)
})

test('--retention is always told apart from the retention table', () => {
  const flags = allCommands().flatMap(({ options }) => options.filter(({ long }) => long === '--retention'))
  assert.is(flags.length, 4)
  for (const { helpGroupHeading, description } of flags)
    assert.match(helpGroupHeading + description, 'unrelated to the retention table')
})

test('--tables names every built-in topology', () => {
  const { description } = allCommands().flatMap(({ options }) => options.filter(({ long }) => long === '--tables'))[0]
  assert.match(
    description,
    `: ${builtInTopologies()
      .map(({ name }) => name)
      .join(', ')} (`,
  )
})

test('every command has an example, which parses and is of that command', async () => {
  for (const command of allCommands().slice(1)) {
    assert.ok(examplesOf(command).length > 0, command.name())
    for (const words of examplesOf(command)) {
      const program = createProgram(() => {})
      const reached: string[] = []
      for (const each of withDescendants(program))
        if (each.commands.length === 0) each.action(() => void reached.push(each.name(), each.parent?.name() ?? ''))
      await program.parseAsync(words, { from: 'user' })
      assert.ok(reached.includes(command.name()), words.join(' '))
    }
  }
})

test('help ends quietly when its reader has left', async () => {
  const { child, ended } = startPingmill(['serve', '--help'])
  child.stdout.destroy()
  const { status, stderr } = await ended
  assert.equal([status, stderr], [0, ''])
})

test.run()
