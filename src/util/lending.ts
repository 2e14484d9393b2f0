// Lets a job in a worker thread call what only the thread that started it has, such as a store.
import { MessageChannel, type MessagePort } from 'node:worker_threads'
import { PingmillError } from './errors.js'
import { buffersOf, moving } from './worker-pool.js'

/** Functions whose arguments and results can cross between threads. */
type CallTable<Calls> = { readonly [Name in keyof Calls]: (...args: never[]) => Promise<unknown> }

/** An argument of a job, through which it makes `Calls`. */
export interface Loan<Calls> {
  readonly port: MessagePort
  /** Only a type. */
  readonly calls?: Calls
}

interface Call {
  readonly id: number
  readonly name: PropertyKey
  readonly args: readonly unknown[]
}

interface Answer {
  readonly id: number
  readonly value?: unknown
  readonly hasFailed?: boolean
}

/** Answers calls until `job` ends. If one failed, this throws that very error, whatever the job made of it. */
export async function lend<Calls extends CallTable<Calls>, Result>(
  calls: Calls,
  job: (loan: Loan<Calls>) => Promise<Result>,
): Promise<Result> {
  const { port1: own, port2: port } = new MessageChannel()
  const answering = new Set<Promise<unknown>>()
  const failures: unknown[] = []
  own.on('message', ({ id, name, args }: Call) => {
    const answered = calls[name as keyof Calls](...(args as never[]))
      .then((value) => own.postMessage({ id, value } satisfies Answer, buffersOf(value)))
      .catch((error) => {
        failures.push(error)
        own.postMessage({ id, hasFailed: true } satisfies Answer)
      })
      .finally(() => answering.delete(answered))
    answering.add(answered)
  })
  const [outcome] = await Promise.allSettled([job(moving({ port }, [port]))])
  own.removeAllListeners('message').close()
  await Promise.all(answering)
  if (failures.length > 0) throw failures[0]
  if (outcome.status === 'rejected') throw outcome.reason
  return outcome.value
}

export function borrow<Calls extends CallTable<Calls>>({ port }: Loan<Calls>): Calls {
  const waiting = new Map<number, (answer: Answer) => void>()
  let ids = 0
  port.on('message', (answer: Answer) => waiting.get(answer.id)?.(answer))
  const call = async (name: PropertyKey, args: readonly unknown[]): Promise<unknown> => {
    const id = ids++
    const answer = new Promise<Answer>((resolve) => waiting.set(id, resolve))
    port.postMessage({ id, name, args } satisfies Call, args.flatMap(buffersOf))
    const { value, hasFailed } = await answer.finally(() => waiting.delete(id))
    if (hasFailed) throw new PingmillError(`${String(name)} failed in the main thread`)
    return value
  }
  return new Proxy({} as Calls, {
    get:
      (_, name) =>
      (...args: unknown[]) =>
        call(name, args),
  })
}
