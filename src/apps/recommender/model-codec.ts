// Format 1 is gzipped JSON: `format`, and the members of `Model`, each typed array as {"f32" or "u32": little-endian base64}.
// Gzip's checksum and length tell a damaged file from a whole one.
import { gunzipSync, gzipSync } from 'node:zlib'
import { causeOf, PingmillError } from '../../util/errors.js'
import type { Model } from './model.js'
import { METHODS } from './scoring.js'

const FORMAT = 1
const ARRAY_TYPES = { f32: Float32Array, u32: Uint32Array }

function packArray(_key: string, value: unknown): unknown {
  for (const [tag, type] of Object.entries(ARRAY_TYPES)) {
    if (value instanceof type)
      return { [tag]: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64') }
  }
  return value
}

function unpackArrays(part: object): object {
  const unpack = (value: Record<string, unknown>): unknown => {
    for (const [tag, type] of Object.entries(ARRAY_TYPES)) {
      const text = value[tag]
      if (typeof text === 'string') return new type(new Uint8Array(Buffer.from(text, 'base64')).buffer)
    }
    return value
  }
  return Object.fromEntries(Object.entries(part).map(([key, value]) => [key, unpack(value)]))
}

function isSound({ report, addons, locales, coInstalls, ease, factors }: Model): boolean {
  const { starts, members, together, installs } = coInstalls
  return (
    METHODS.includes(report.method) &&
    report.clients > 0 &&
    addons.every(({ id, name, installs }) => typeof id === 'string' && typeof name === 'string' && installs > 0) &&
    locales.every(
      ({ clients, installs }) => clients > 0 && installs.every(([addon, count]) => addons[addon] && count > 0),
    ) &&
    installs.length === addons.length &&
    starts.length === addons.length + 1 &&
    [members, together].every(({ length }) => length === starts[addons.length]) &&
    ease.size <= addons.length &&
    ease.weights.length === ease.size ** 2 &&
    factors.lambda > 0 &&
    factors.rows.length === addons.length * factors.eigenvalues.length &&
    [ease.weights, factors.rows, factors.eigenvalues].every((numbers) => numbers.every(Number.isFinite))
  )
}

export function encodeModel(model: Model): Uint8Array {
  if (!isSound(model)) throw new PingmillError('the fit did not converge; train again with a larger --lambda')
  return gzipSync(JSON.stringify({ format: FORMAT, ...model }, packArray), { level: 1 })
}

/** `origin` names the file in errors. */
export function decodeModel(bytes: Uint8Array, origin: string): Model {
  try {
    const { format, coInstalls, ease, factors, ...plain } = JSON.parse(gunzipSync(bytes).toString())
    if (format > FORMAT) {
      throw new PingmillError(
        `${origin} has format ${format}, from a newer pingmill; upgrade, or train it again with this one`,
      )
    }
    if (format !== FORMAT) throw new Error('it is not a model')
    const model = {
      ...plain,
      coInstalls: unpackArrays(coInstalls),
      ease: unpackArrays(ease),
      factors: unpackArrays(factors),
    }
    if (!isSound(model)) throw new Error('its parts do not fit together')
    return model
  } catch (error) {
    if (error instanceof PingmillError) throw error
    const cause = error instanceof TypeError || error instanceof SyntaxError ? 'it is not a model' : causeOf(error)
    throw new PingmillError(`${origin} is damaged (${cause}); run "pingmill train" again to replace it`)
  }
}
