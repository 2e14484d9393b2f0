// Loaded with --require. Kills the process just before the EndTxn of the first sizeable transaction of the task DIE_BEFORE_COMMIT.
const { Socket } = require('node:net')

const [PRODUCE, END_TXN] = [0, 26]
const { write } = Socket.prototype
let isArmed = false

Socket.prototype.write = function (request, ...rest) {
  if (Buffer.isBuffer(request) && request.subarray(0, 100).includes(process.env.DIE_BEFORE_COMMIT)) {
    const api = request.readInt16BE(4)
    if (api === PRODUCE && request.length > 10_000) isArmed = true
    if (api === END_TXN && isArmed) process.kill(process.pid, 'SIGKILL')
  }
  return write.call(this, request, ...rest)
}
