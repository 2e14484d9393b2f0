import type { RawRecord } from '../../decode/records.js'
import { limitsOf } from '../../setup/options.js'
import { type InputProblem, listInputs } from '../../sources/files/read-inputs.js'
import { readRecords } from '../../sources/files/read-records.js'
import { PingmillError } from '../../util/errors.js'
import { type SendingFlags, SendJob } from '../sending/send-job.js'
import { throwIfAny } from '../terminal.js'

export async function sendCommand(paths: readonly string[], flags: SendingFlags): Promise<void> {
  const inputs = await listInputs(paths)
  const job = new SendJob(flags)
  const problems: InputProblem[] = []
  const onProblem = (problem: InputProblem): void => {
    problems.push(problem)
    if (!problem.losesData) job.bar.say(problem.message)
  }
  async function* records(): AsyncGenerator<RawRecord> {
    for await (const record of readRecords(inputs, limitsOf(flags), onProblem)) {
      if (record.tooLarge) job.bar.say(`${record.origin} is past --max-record-size, so only its start is sent.`)
      yield record
    }
  }
  await job.send(records())

  throwIfAny(problems.filter(({ losesData }) => losesData).map(({ message }) => message))
  if (inputs.length > 0 && problems.length === inputs.length) throw new PingmillError('no input holds pings')
}
