import type { RawRecord } from '../../decode/records.js'
import { limitsOf } from '../../setup/options.js'
import { findInputs, type InputProblem } from '../../sources/files/read-inputs.js'
import { readRecords } from '../../sources/files/read-records.js'
import { PingmillError } from '../../util/errors.js'
import { printable } from '../wording.js'
import { Dispatch, type SendingFlags } from './dispatch.js'

export async function sendCommand(paths: readonly string[], flags: SendingFlags): Promise<void> {
  const inputs = findInputs(paths)
  const dispatch = new Dispatch(flags)
  const problems: InputProblem[] = []
  const onProblem = (problem: InputProblem): void => {
    problems.push(problem)
    if (problem.kind === 'not-pings') dispatch.bar.say(problem.message)
  }
  async function* records(): AsyncGenerator<RawRecord> {
    for await (const record of readRecords(inputs, limitsOf(flags), onProblem)) {
      if (record.tooLarge) dispatch.bar.say(`${record.origin} is past --max-record-size, so only its start is sent.`)
      yield record
    }
  }
  await dispatch.send(records())

  const damaged = problems.filter(({ kind }) => kind !== 'not-pings')
  if (damaged.length > 0) throw new PingmillError(damaged.map(({ message }) => printable(message)).join('\npingmill: '))
  if (inputs.length > 0 && problems.length === inputs.length) throw new PingmillError('no input holds pings')
}
