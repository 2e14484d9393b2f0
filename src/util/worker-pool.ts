// Worker threads that run named jobs. A file `NAME.worker.ts` calls `serveJobs`, and a `WorkerPool` for NAME runs it.
import { type MessagePort, parentPort, Worker, workerData } from 'node:worker_threads'
import pLimit from 'p-limit'
import { PingmillError, UsageError } from './errors.js'
import { packageFile } from './files.js'

/** Functions whose arguments and results can cross between threads. An async generator is a job for `stream`. */
type JobTable<Jobs> = { readonly [Name in keyof Jobs]: (...args: never[]) => unknown }
type Yielded<Result> = Result extends AsyncIterable<infer Item> ? Item : never

export interface PoolOptions {
  /** The most threads. Each starts when there is work for it, or at `start`. */
  readonly threads: number
  /** How many jobs of `run` a thread is given at once. With more than 1, it has work while this thread is busy. */
  readonly jobsPerThread?: number
  /** The threads pause while the weights of their unread `stream` results add up to more than this. */
  readonly readAhead?: number
}

interface ThreadData {
  /** The turn of the first streamed job that no thread has claimed. */
  readonly nextTurn: Int32Array
  /** The weight of the results that this thread has sent and that nobody has read. */
  readonly unread: Int32Array
  readonly mostUnread: number
}

interface JobRequest {
  readonly id: number
  readonly name: PropertyKey
  readonly args: readonly unknown[]
  /** A streamed job is sent to every thread, and its turn lets just one of them claim it. */
  readonly turn?: number
}

interface Reply {
  readonly id: number
  readonly value?: unknown
  readonly weight?: number
  readonly isLast: boolean
  /** An error loses its class on the way to another thread. */
  readonly refusal?: { readonly name: string; readonly message: string }
}

interface Thread {
  readonly worker: Worker
  readonly unread: Int32Array
  /** The ids of the jobs of `run` that it has yet to answer. */
  readonly jobs: Set<number>
}

interface Caller {
  receive(reply: Reply, thread: Thread): void
  fail(error: unknown): void
}

type Movable = ArrayBuffer | MessagePort

const cargoes = new WeakMap<object, { readonly buffers: Movable[]; readonly weight: number }>()

/** Marks a job's argument or result, so that `buffers` are moved with it and not copied. `weight` is for `readAhead`. */
export function moving<Value extends object>(value: Value, buffers: Movable[], weight = 0): Value {
  cargoes.set(value, { buffers, weight })
  return value
}

export const buffersOf = (value: unknown): Movable[] => cargoes.get(value as object)?.buffers ?? []
const sharedCounter = (): Int32Array => new Int32Array(new SharedArrayBuffer(4))

/** Its threads keep the process alive only while a job is unfinished. A thread that crashes fails its jobs. */
export class WorkerPool<Jobs extends JobTable<Jobs>, Setup = undefined> {
  readonly size: number
  readonly #file: string
  readonly #jobsPerThread: number
  readonly #readAhead: number
  readonly #threads = new Set<Thread>()
  readonly #callers = new Map<number, Caller>()
  /** The jobs of `run` that no thread has room for yet. */
  readonly #queue: JobRequest[] = []
  readonly #nextTurn = sharedCounter()
  #setup: Setup | undefined
  #ids = 0
  #turns = 0
  #closed: { readonly reason: unknown } | undefined

  constructor(name: string, { threads, jobsPerThread = 1, readAhead = Number.POSITIVE_INFINITY }: PoolOptions) {
    this.size = threads
    this.#file = packageFile(`dist/workers/${name}.cjs`)
    this.#jobsPerThread = jobsPerThread
    this.#readAhead = readAhead
  }

  get isClosed(): boolean {
    return this.#closed !== undefined
  }

  /** Starts every thread now, so that they load while the caller does. */
  start(): this {
    while (this.#threads.size < this.size) this.#startThread()
    return this
  }

  /** Gives each thread, now or once it starts, what `serveJobs` makes its jobs from. It must precede the first job. */
  configure(setup: Setup): this {
    this.#setup = setup
    for (const { worker } of this.#threads) worker.postMessage({ setup })
    return this
  }

  /** Runs a job in the least busy thread, first come first served. */
  run<Name extends keyof Jobs>(name: Name, ...args: Parameters<Jobs[Name]>): Promise<Awaited<ReturnType<Jobs[Name]>>> {
    return new Promise((resolve, fail) => {
      const id = this.#register({ receive: ({ value }) => resolve(value as never), fail })
      this.#queue.push({ id, name, args })
      this.#dispatch()
    })
  }

  /**
   * Queues a generator, which the first free thread claims without the help of this one. Its arguments are copied to
   * every thread. Streams must be read in the order in which they were queued, or a paused thread may never go on.
   */
  stream<Name extends keyof Jobs>(
    name: Name,
    ...args: Parameters<Jobs[Name]>
  ): AsyncIterable<Yielded<ReturnType<Jobs[Name]>>> {
    const arrived: [Reply, Thread][] = []
    let failure: { error: unknown } | undefined
    let wake = (): void => {}
    const id = this.#register({
      receive(reply, thread) {
        arrived.push([reply, thread])
        wake()
      },
      fail(error) {
        failure = { error }
        wake()
      },
    })
    const request: JobRequest = { id, name, args, turn: this.#turns++ }
    for (const { worker } of this.start().#threads) worker.postMessage(request)

    async function* results(): AsyncGenerator<never> {
      for (;;) {
        while (arrived.length === 0 && !failure) await new Promise<void>((resolve) => (wake = resolve))
        const next = arrived.shift()
        if (!next) throw failure?.error
        const [{ value, weight = 0, isLast }, { unread }] = next
        if (isLast) return
        Atomics.sub(unread, 0, weight)
        Atomics.notify(unread, 0)
        yield value as never
      }
    }
    return results()
  }

  /** Stops the threads, even in the middle of a job. Unfinished and later jobs fail with `reason`. */
  async close(reason: unknown = new Error('the worker pool is closed')): Promise<void> {
    this.#closed ??= { reason }
    this.#queue.length = 0
    for (const id of this.#callers.keys()) this.#finish(id)?.fail(reason)
    await Promise.all([...this.#threads].map(({ worker }) => worker.terminate()))
  }

  #register(caller: Caller): number {
    if (this.#closed) throw this.#closed.reason
    if (this.#callers.size === 0) for (const { worker } of this.#threads) worker.ref()
    this.#callers.set(this.#ids, caller)
    return this.#ids++
  }

  #finish(id: number): Caller | undefined {
    const caller = this.#callers.get(id)
    this.#callers.delete(id)
    if (this.#callers.size === 0 && !this.#closed) for (const { worker } of this.#threads) worker.unref()
    return caller
  }

  #dispatch(): void {
    while (this.#queue.length > 0) {
      const idlest = [...this.#threads].sort((a, b) => a.jobs.size - b.jobs.size).at(0)
      const thread =
        idlest && (idlest.jobs.size === 0 || this.#threads.size >= this.size) ? idlest : this.#startThread()
      if (thread.jobs.size >= this.#jobsPerThread) return
      const request = this.#queue.shift() as JobRequest
      try {
        thread.worker.postMessage(request, request.args.flatMap(buffersOf))
        thread.jobs.add(request.id)
      } catch (error) {
        this.#finish(request.id)?.fail(error)
      }
    }
  }

  #startThread(): Thread {
    const unread = sharedCounter()
    const workerData: ThreadData = { nextTurn: this.#nextTurn, unread, mostUnread: this.#readAhead / this.size }
    const worker = new Worker(this.#file, { workerData, execArgv: [] })
    const thread: Thread = { worker, unread, jobs: new Set() }
    worker.on('message', (reply: Reply) => this.#receive(reply, thread))
    worker.on('error', (error) => this.#lose(thread, error))
    worker.on('exit', (code) => this.#lose(thread, new PingmillError(`a thread exited with code ${code}`)))
    if (this.#setup !== undefined) worker.postMessage({ setup: this.#setup })
    if (this.#callers.size === 0) worker.unref()
    this.#threads.add(thread)
    return thread
  }

  #receive(reply: Reply, thread: Thread): void {
    const { id, isLast, refusal } = reply
    const caller = isLast ? this.#finish(id) : this.#callers.get(id)
    if (refusal) caller?.fail(new (refusal.name === 'UsageError' ? UsageError : PingmillError)(refusal.message))
    else caller?.receive(reply, thread)
    if (thread.jobs.delete(id)) this.#dispatch()
  }

  #lose(thread: Thread, error: unknown): void {
    if (this.#closed || !this.#threads.has(thread)) return
    // Nothing tells which streamed job the thread had claimed, so a pool that streams cannot go on.
    if (this.#turns > 0) return void this.close(error)
    this.#threads.delete(thread)
    for (const id of thread.jobs) this.#finish(id)?.fail(error)
    this.#dispatch()
  }
}

/** Runs the jobs of a `WorkerPool` in this thread, `atOnce` at a time. Any error but a `PingmillError` ends the thread. */
export function serveJobs<Jobs extends JobTable<Jobs>, Setup>(
  jobsFor: (setup: Setup) => Jobs | Promise<Jobs>,
  atOnce = 1,
): void {
  const { nextTurn, unread, mostUnread }: ThreadData = workerData
  const send = (reply: Reply): void => parentPort?.postMessage(reply, buffersOf(reply.value))
  let setup: Setup
  const inTurn = pLimit(atOnce)
  let loading: Jobs | Promise<Jobs> | undefined

  async function sendEach(id: number, results: AsyncIterable<object>): Promise<void> {
    for await (const value of results) {
      const weight = cargoes.get(value)?.weight ?? 0
      let waiting = Atomics.add(unread, 0, weight) + weight
      send({ id, value, weight, isLast: false })
      // No deadlock: the results of the stream that is being read come before any other that this thread has sent.
      for (; waiting > mostUnread; waiting = Atomics.load(unread, 0)) Atomics.wait(unread, 0, waiting)
    }
  }

  async function answer({ id, name, args, turn }: JobRequest): Promise<void> {
    if (turn !== undefined && Atomics.compareExchange(nextTurn, 0, turn, turn + 1) !== turn) return
    try {
      loading ??= jobsFor(setup)
      const jobs = await loading
      const result = jobs[name as keyof Jobs](...(args as never[]))
      const value = await (turn === undefined ? result : sendEach(id, result as AsyncIterable<object>))
      send({ id, value, isLast: true })
    } catch (error) {
      if (!(error instanceof PingmillError)) throw error
      send({ id, refusal: { name: error.name, message: error.message }, isLast: true })
    }
  }

  parentPort?.on('message', (message: { setup: Setup } | JobRequest) => {
    if ('setup' in message) setup = message.setup
    else inTurn(answer, message)
  })
}
