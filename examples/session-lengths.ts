// How long Firefox's subsessions last, by version.
import { field, max, mean, quantiles, summarize } from 'pingmill'

const seconds = field.integer('payload.info.subsessionLength')

export default summarize({
  name: 'session-lengths',
  about: 'The length of subsessions, in seconds.',
  reads: [{ type: 'main', app: 'Firefox' }],
  by: { version: field.text('application.version') },
  measures: { seconds: quantiles(seconds, [0.5, 0.95]), mean: mean(seconds), longest: max(seconds) },
})
