import { testConformance } from './suite.js'

await testConformance(['serve', 'kafka', 'replay'], ['--threads', 3])
