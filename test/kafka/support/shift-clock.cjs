// Loaded with --require. Sets the process's clock ahead by the days in the file SHIFT_CLOCK, which may change while it runs.
const { readFileSync } = require('node:fs')

const { now } = Date
const shiftNow = () => Number(readFileSync(process.env.SHIFT_CLOCK, 'utf8')) * 86_400_000
let shift = shiftNow()

setInterval(() => (shift = shiftNow()), 100).unref()
Date.now = () => now() + shift
