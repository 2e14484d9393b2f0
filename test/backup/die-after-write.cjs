// Loaded with --require. Kills the process once it has sent records to the topic DIE_AFTER_WRITE, or put that file in place.
const promises = require('node:fs/promises')
const { Socket } = require('node:net')

const PRODUCE = 0
const target = process.env.DIE_AFTER_WRITE
const die = () => process.kill(process.pid, 'SIGKILL')
const [{ write }, { rename }] = [Socket.prototype, promises]

Socket.prototype.write = function (request, ...rest) {
  const isProduce = Buffer.isBuffer(request) && request.length > 10_000 && request.readInt16BE(4) === PRODUCE
  return isProduce && request.includes(target) ? write.call(this, request, die) : write.call(this, request, ...rest)
}

promises.rename = (from, to) => rename(from, to).then(() => to.endsWith(target) && die())
