import { parentPort, workerData } from 'node:worker_threads'
import { type DecodeSettings, TaskRunner } from './task.js'
import type { NumberedPiece, NumberedTask, ThreadSetup } from './threads.js'

const { nextTask, unconsumed, mostUnconsumed }: ThreadSetup = workerData
let runner: TaskRunner
let previous = Promise.resolve()

/** Every thread is sent every task, and the first to be free takes it. */
async function runIfUnclaimed({ number, task }: NumberedTask): Promise<void> {
  if (Atomics.compareExchange(nextTask, 0, number, number + 1) !== number) return
  for await (const piece of runner.run(task)) {
    const { blocks, weight } = piece.batch
    const transferred = [...blocks.values()].map(({ pings }) => pings.buffer)
    let waiting = Atomics.add(unconsumed, 0, weight) + weight
    parentPort?.postMessage({ number, piece } satisfies NumberedPiece, transferred)
    // No deadlock: the batches of the task that is being consumed come before any other that this thread has made.
    for (; waiting > mostUnconsumed; waiting = Atomics.load(unconsumed, 0)) Atomics.wait(unconsumed, 0, waiting)
  }
}

parentPort?.on('message', (message: DecodeSettings | NumberedTask) => {
  if ('readers' in message) runner = new TaskRunner(message)
  else previous = previous.then(() => runIfUnclaimed(message))
})
