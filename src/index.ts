export * from './api/index.js'
export { type RunOptions, type RunResult, run } from './run.js'
export { subscribe } from './runtime/kafka/tools/subscribe.js'
export type {
  BuiltInTables,
  SubscribeOptions,
  TableRecord,
  WindowKey,
  WindowStatus,
} from './runtime/kafka/tools/table-records.js'
export { TestDriver, type TestDriverOptions } from './test-driver.js'
