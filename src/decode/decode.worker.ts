import { BlockEncoder } from './block-encoder.js'
import { serveDecoding } from './decode-pool.js'

serveDecoding(({ topologies, limits }) => {
  const encoder = new BlockEncoder(topologies, limits)
  return (records, options) => encoder.encodeAll(records, options)
})
