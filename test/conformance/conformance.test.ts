import { testConformance } from './suite.js'

await testConformance(['driver', 'run', 'kafka'])
