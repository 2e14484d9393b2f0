// Loaded with --require. Kills the process when a task is about to write a commit, which Kafka already has, to RocksDB.
const binding = require('../../../dist/rocksdb/linux-x64-glibc.node')

const { batch_put: put, batch_write: write } = binding
const [prefix, count] = process.env.DIE_BEFORE_WRITE.split(',')
const marked = new Set()
let left = Number(count)

binding.batch_put = (batch, key, value) => {
  if (key.startsWith(`${prefix}\0`)) marked.add(batch)
  put(batch, key, value)
}
binding.batch_write = (batch, options, done) => {
  if (marked.delete(batch) && --left === 0) process.kill(process.pid, 'SIGKILL')
  write(batch, options, done)
}
