import { testConformance } from './suite.js'

await testConformance(['run', 'serve', 'kafka', 'replay'], ['--threads', 3])
