// Crashes for each 1,000 hours of use, by version. The hours come from main pings and the crashes from crash pings.
import { field, pings, ratio, sum, summarize } from 'pingmill'

export default summarize({
  name: 'crash-rate',
  about: 'Crash pings, against the hours of use that main pings report.',
  reads: [{ type: 'main', app: 'Firefox' }],
  by: { version: field.text('application.version') },
  measures: {
    crashes: pings({ type: 'crash' }),
    seconds: sum(field.integer('payload.info.subsessionLength')),
    per_1000_hours: ratio('crashes', 'seconds', { times: 1000 * 3600 }),
  },
})
