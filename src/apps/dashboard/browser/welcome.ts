import { MILLIS_PER_DAY } from '../../../api/time.js'
import { counted } from '../../../util/text.js'
import type { Totals } from '../shapes.js'
import { type Child, el } from './dom.js'
import { card, code, grid } from './parts.js'

function block(text: string): HTMLElement {
  return el('pre', { tabindex: '0' }, code(text))
}

/** A ping from a profile made today, so that every desktop view has something to show. */
function trialCommand(server: string): string {
  const now = new Date()
  const flags = { blocklisted: false, userDisabled: false, appDisabled: false, isSystem: false }
  const ping = {
    type: 'main',
    clientId: 'trial',
    application: { name: 'Firefox', channel: 'release', version: '1.0' },
    environment: {
      profile: { creationDate: Math.floor(now.getTime() / MILLIS_PER_DAY) },
      settings: { locale: 'en-US' },
      addons: { activeAddons: { 'trial@example.org': { name: 'Trial', type: 'extension', signedState: 2, ...flags } } },
    },
    payload: {
      info: { subsessionStartDate: now.toISOString().slice(0, 10), subsessionLength: 3600 },
      processes: {
        parent: { scalars: { 'browser.engagement.total_uri_count': 1, 'browser.engagement.active_ticks': 1 } },
      },
    },
  }
  return `curl ${server}/submit/telemetry/1/main/Firefox/1.0/release/1 \\\n  -d '${JSON.stringify(ping)}'`
}

export function welcome({ read }: Pick<Totals, 'read'>): Child {
  const server = new URL('.', location.href).href.slice(0, -1)
  const soFar = `${counted(read, 'record')} came, but none that the tables count; see the pipeline below. `
  return [
    el('h2', {}, 'Waiting for the first ping'),
    el('p', { class: 'lead' }, read > 0 && soFar, 'This page fills in by itself, seconds after one arrives.'),
    grid(
      'three',
      card(
        'Connect Firefox',
        ['In ', code('about:config'), ', set ', code('toolkit.telemetry.server'), ' to:'],
        block(server),
        el(
          'p',
          { class: 'note' },
          'Leave the sending of technical data turned on. Firefox sends a main ping when it is restarted, and once a day.',
        ),
      ),
      card(
        'Connect a Glean SDK',
        'Give it this address as its server endpoint. In JavaScript:',
        block(`Glean.initialize('org.example.app', true, {\n  serverEndpoint: '${server}',\n})`),
        el(
          'p',
          { class: 'note' },
          ['In Python it is ', code('Configuration(server_endpoint=…)'), '. '],
          'The web SDK takes only an HTTPS address with no path, so put this service behind a proxy for it.',
        ),
      ),
      card('Or try it from a shell', 'This counts as one profile.', block(trialCommand(server))),
    ),
  ]
}
