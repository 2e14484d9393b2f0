// libzstd's streaming decoder, as WebAssembly: Node 20 has no zstd.
import { readFileSync } from 'node:fs'
import { DamagedData } from './errors.js'
import { packageFile } from './files.js'

interface Libzstd {
  readonly memory: WebAssembly.Memory
  malloc(bytes: number): number
  free(address: number): void
  ZSTD_createDCtx(): number
  ZSTD_freeDCtx(context: number): void
  /** 0 at the end of a frame, and an error's number negated. */
  ZSTD_decompressStream(context: number, output: number, input: number): number
}

const FRAME_MAGIC = 0xfd2fb528
const SKIPPABLE_MAGIC_PREFIX = 0x184d2a5
const BUFFER_BYTES = 256 << 10
/** ZSTD_inBuffer and ZSTD_outBuffer are each three words: an address, a size and a position. */
const STRUCT_BYTES = 12

/** By the numbers of zstd_errors.h. A file that is whole but beyond this decoder is not called damaged. */
const FAILURES: Record<number, () => Error> = {
  10: () => DamagedData.invalid('zstd', 'something else follows a frame'),
  16: () => new Error('it needs a zstd window of more than 128 MiB; decompress it with "zstd -d --long=31"'),
  22: () => DamagedData.invalid('zstd', 'its checksum is wrong, so what was read from it may be too'),
  32: () => new Error('it needs a zstd dictionary; decompress it with "zstd -d -D DICTIONARY"'),
  64: () => new Error('there is no memory for its zstd window'),
}

let shared: Libzstd | undefined

function libzstd(): Libzstd {
  shared ??= new WebAssembly.Instance(new WebAssembly.Module(readFileSync(packageFile('dist/kernels/zstd.wasm'))), {
    env: { emscripten_notify_memory_growth: (): void => {} },
  }).exports as unknown as Libzstd
  return shared
}

export function isZstd(head: Buffer): boolean {
  const magic = head.length >= 4 ? head.readUInt32LE() : 0
  return magic === FRAME_MAGIC || magic >>> 4 === SKIPPABLE_MAGIC_PREFIX
}

interface Inflater {
  inflate(chunk: Buffer): Generator<Buffer>
  /** Throws if the data was cut off. */
  end(): void
  free(): void
}

function openInflater(): Inflater {
  const zstd = libzstd()
  const context = zstd.ZSTD_createDCtx()
  const structs = zstd.malloc(2 * (STRUCT_BYTES + BUFFER_BYTES))
  const input = structs + 2 * STRUCT_BYTES
  const output = input + BUFFER_BYTES
  let isWithinFrame = false

  /** Inflates the start of `bytes`. Views are made anew, since any call may move the memory. */
  function step(bytes: Buffer): { read: number; inflated: Buffer } {
    const size = bytes.copy(Buffer.from(zstd.memory.buffer, input, BUFFER_BYTES))
    new Uint32Array(zstd.memory.buffer, structs).set([input, size, 0, output, BUFFER_BYTES, 0])
    const result = zstd.ZSTD_decompressStream(context, structs + STRUCT_BYTES, structs)
    if (result < 0) throw FAILURES[-result]?.() ?? DamagedData.invalid('zstd', 'a block cannot be decoded')
    isWithinFrame = result > 0
    const [, , read, , , written] = new Uint32Array(zstd.memory.buffer, structs, 6)
    return { read, inflated: Buffer.copyBytesFrom(new Uint8Array(zstd.memory.buffer, output, written)) }
  }

  return {
    *inflate(chunk): Generator<Buffer> {
      for (let rest = chunk, holdsMore = false; rest.length > 0 || holdsMore; ) {
        const { read, inflated } = step(rest)
        rest = rest.subarray(read)
        holdsMore = isWithinFrame && inflated.length === BUFFER_BYTES
        yield inflated
      }
    },
    end(): void {
      if (isWithinFrame) throw DamagedData.cutOff('zstd')
    },
    free(): void {
      zstd.ZSTD_freeDCtx(context)
      zstd.free(structs)
    },
  }
}

/** Inflates every frame, holding no more than its window. All that comes before a cut is given before the error. */
export async function* inflateZstd(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
  const inflater = openInflater()
  try {
    for await (const chunk of chunks) yield* inflater.inflate(chunk)
    inflater.end()
  } finally {
    inflater.free()
  }
}

export function* inflateZstdSync(bytes: Buffer): Generator<Buffer> {
  const inflater = openInflater()
  try {
    yield* inflater.inflate(bytes)
    inflater.end()
  } finally {
    inflater.free()
  }
}
