#!/usr/bin/env node
// The build copies this file to start a bundle from its bytecode, which saves a short job much of its start. Any other
// Node than the one that built it, or one with other V8 flags, compiles the source instead.
const { existsSync, readFileSync } = require('node:fs')
const { Script } = require('node:vm')

const filename = __filename.replace(/\.cjs$/, '.bundle.cjs')
const bytecode = filename.replace(/\.cjs$/, `.${process.version}-${process.platform}-${process.arch}.bytecode`)
const cachedData = existsSync(bytecode) ? readFileSync(bytecode) : undefined
new Script(readFileSync(filename, 'utf8'), { filename, cachedData }).runInThisContext()(require, filename)
