// Daily, weekly and monthly active users by country. A client that travels counts in each country that it was seen in.
import { clients, envelope, summarize } from 'pingmill'

export default summarize({
  name: 'users-by-country',
  about: 'Firefox profiles that sent a main ping from each country.',
  reads: [{ type: 'main', app: 'Firefox' }],
  by: { country: envelope.country },
  measures: { dau: clients(), wau: clients({ days: 7 }), mau: clients({ days: 28 }) },
})
