import { testConformance } from './suite.js'

await testConformance(['driver', 'run', 'serve', 'kafka', 'replay'])
