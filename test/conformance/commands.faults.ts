// These two commands share their runtime with `run`, which the quick tests cover.
import { testConformance } from './suite.js'

await testConformance(['serve', 'replay'])
