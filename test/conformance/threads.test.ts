import { testConformance } from './suite.js'

await testConformance(['run'], ['--threads', 2])
