// Which version of which add-on each machine of a fleet has. Name each machine in its AutoConfig file, with
// lockPref('mozilla.partner.id', getenv('COMPUTERNAME')), which Firefox sends as environment.partner.partnerId.
import { clients, computed, each, field, summarize } from 'pingmill'

const addon = each(
  field.entries('environment.addons.activeAddons', field.object('', { version: field.text('version') })),
)

export default summarize({
  name: 'fleet-inventory',
  about: 'The add-ons in the newest ping of each profile, for 28 days after it was last seen.',
  reads: [{ type: 'main', app: 'Firefox' }],
  newest: true,
  by: {
    machine: field.text('environment.partner.partnerId'),
    addon: computed(addon, ([id]) => id),
    version: computed(addon, ([, { version }]) => version),
  },
  measures: { profiles: clients({ days: 28 }) },
})
