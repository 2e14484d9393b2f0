import { moving, serveJobs } from '../../util/worker-pool.js'
import type { SplitJobs } from './read-inputs.js'
import { type DecodeSettings, type Piece, TaskRunner } from './split-reader.js'

serveJobs((settings: DecodeSettings): SplitJobs => {
  const runner = new TaskRunner(settings)
  return {
    async *read(split): AsyncGenerator<Piece> {
      for await (const piece of runner.run(split)) {
        const { blocks, weight } = piece.batch
        const buffers = [...blocks.values()].map(({ pings }) => pings.buffer as ArrayBuffer)
        yield moving(piece, buffers, weight)
      }
    },
  }
})
