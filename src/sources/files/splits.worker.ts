import { moving, serveJobs } from '../../util/worker-pool.js'
import { type DecodeSettings, type Piece, type SplitJobs, SplitReader } from './split-reader.js'

serveJobs((settings: DecodeSettings): SplitJobs => {
  const reader = new SplitReader(settings)
  return {
    async *read(split): AsyncGenerator<Piece> {
      for await (const piece of reader.read(split)) {
        const { blocks, weight } = piece.batch
        const buffers = [...blocks.values()].map(({ pings }) => pings.buffer as ArrayBuffer)
        yield moving(piece, buffers, weight)
      }
    },
  }
})
