import { existsSync, readFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { PingmillError } from '../../util/errors.js'
import { packageFile } from '../../util/files.js'

type Address = number

/** See src/kernels/als. A `stride` is the bytes from one row to the next. */
interface Routines {
  addGram(gram: Address, rows: Address, count: number, factors: number, stride: number): void
  rotateRows(rows: Address, count: number, basis: Address, factors: number, stride: number, scratch: Address): void
  multiplyRows(target: Address, rows: Address, count: number, vector: Address, stride: number): void
  diagonalise(matrix: Address, size: number, vectors: Address, scratch: Address): void
  invert(matrix: Address, size: number, inverse: Address): void
  holdFixed(
    rows: Address,
    scales: Address,
    eigenvalues: Address,
    basis: Address,
    stride: number,
    lambda: number,
    scratch: Address,
  ): void
  solveRow(target: Address, scale: number, list: Address, length: number): void
}

interface ArrayType<T> {
  readonly BYTES_PER_ELEMENT: number
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): T
}

const PAGE_BYTES = 65_536
const MOST_PAGES = 65_536
const CACHE_LINE_BYTES = 64

/** A shared memory reserves its maximum at once. Under `ulimit -v`, every thread's must fit beside the rest of Node. */
function pagesToReserve(): number {
  const limits = existsSync('/proc/self/limits') ? readFileSync('/proc/self/limits', 'utf8') : ''
  const limit = Number(/^Max address space +(\d+)/m.exec(limits)?.[1] ?? Number.POSITIVE_INFINITY)
  return Math.min(MOST_PAGES, Math.ceil(limit / (2 * availableParallelism() + 4) / PAGE_BYTES))
}

let compiled: WebAssembly.Module | undefined

export const roundUp = (value: number, multiple: number): number => Math.ceil(value / multiple) * multiple

/** The floats that the kernel gives a row of `factors`. */
export const widthOf = (factors: number): number => roundUp(factors, 8)

/**
 * The SIMD routines and their memory. The memory is shared, so an array in it stays valid as it grows and can be posted
 * to another thread; its `byteOffset` is its address.
 */
export class Kernel {
  readonly memory: WebAssembly.Memory
  readonly routines: Routines
  /** Address 0 means "none". */
  #used = CACHE_LINE_BYTES

  constructor(memory = new WebAssembly.Memory({ initial: 1, maximum: pagesToReserve(), shared: true })) {
    compiled ??= new WebAssembly.Module(readFileSync(packageFile('dist/kernels/als.wasm')))
    this.memory = memory
    this.routines = new WebAssembly.Instance(compiled, { env: { memory } }).exports as unknown as Routines
  }

  /** Filled with zeros. Only the thread that made the memory may allocate. */
  allocate<T>(type: ArrayType<T>, length: number): T {
    const start = this.#used
    const end = start + roundUp(length * type.BYTES_PER_ELEMENT, CACHE_LINE_BYTES)
    if (end >= MOST_PAGES * PAGE_BYTES) {
      throw new PingmillError('the recommender needs more than 4 GiB for this many clients; lower --factors')
    }
    const size = this.memory.buffer.byteLength
    if (end > size) this.memory.grow(Math.ceil((end - size) / PAGE_BYTES))
    new Uint8Array(this.memory.buffer, start, Math.min(end, size) - start).fill(0)
    this.#used = end
    return new type(this.memory.buffer, start, length)
  }

  copy<T extends Float32Array | Uint32Array>(type: ArrayType<T>, values: ArrayLike<number>): T {
    const array = this.allocate(type, values.length)
    array.set(values)
    return array
  }

  /** Room for one thread's calls of `solveRow` and `rotateRows`. */
  allocateScratch(factors: number): Address {
    return this.allocate(Float32Array, 7 * widthOf(factors) + 1024).byteOffset
  }

  /** Runs `work`, and then frees all that it allocated. */
  borrow<T>(work: () => T): T {
    const used = this.#used
    try {
      return work()
    } finally {
      this.#used = used
    }
  }
}
