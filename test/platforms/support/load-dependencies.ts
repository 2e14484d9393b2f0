// Loads every dependency, and so every native addon, of the package that it is in.
import { readFileSync } from 'node:fs'
import { packageFile } from '../../../src/util/files.js'

const names = Object.keys(JSON.parse(readFileSync(packageFile('package.json'), 'utf8')).dependencies)
for (const name of names) await import(name)
console.log(`loaded ${names.join(' ')}`)
