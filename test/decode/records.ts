import { gzipSync } from 'node:zlib'
import { field } from '../../src/api/fields.js'

export const MICROS_PER_DAY = 86_400_000_000
export const micros = (iso) => Date.parse(iso) * 1000

export const mainReader = {
  reads: [{ type: 'main', app: 'Firefox' }],
  fields: {
    channel: field.text('application.channel'),
    addons: field.entries('environment.addons.activeAddons', field.object('', { name: field.text('name') })),
  },
}

/** A bare main ping. A member given as undefined is left out. */
export function mainPing(id, members = {}) {
  return {
    type: 'main',
    id,
    creationDate: '2017-01-05T10:00:00.000Z',
    clientId: 'client',
    application: { name: 'Firefox', channel: 'release' },
    environment: { addons: { activeAddons: { 'a@b': { name: 'é 📱 "}{\\' } } } },
    ...members,
  }
}

export const mainLine = (id, members = {}) => JSON.stringify(mainPing(id, members))

export function edgeMessage(attributeMap, body) {
  return { attributeMap, payload: gzipSync(Buffer.isBuffer(body) ? body : JSON.stringify(body)).toString('base64') }
}
