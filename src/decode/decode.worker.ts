import { serveDecoding } from './decode-pool.js'
import { Packer } from './packer.js'

serveDecoding(({ topologies, limits }) => {
  const encoder = new Packer(topologies, limits)
  return (records, options) => encoder.encodeAll(records, options)
})
