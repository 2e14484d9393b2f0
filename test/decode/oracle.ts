// The field rules, stated plainly over what JSON.parse gives.

const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value)

function integer(value) {
  const number = typeof value === 'string' && /^[+-]?[0-9]+$/.test(value) ? Number(value) : value
  return typeof number === 'number' && Number.isSafeInteger(Math.trunc(number)) ? Math.trunc(number) + 0 : null
}

const RULES = {
  text: (value) => (typeof value === 'string' ? value.toWellFormed() : null),
  integer,
  int32: (value) => (integer(value) >= -(2 ** 31) && integer(value) < 2 ** 31 ? integer(value) : null),
  count(value) {
    if (typeof value !== 'number' && !(typeof value === 'string' && /^[+-]?[0-9]+$/.test(value))) return null
    return integer(value) ?? Math.sign(Number(value)) * 2 ** 53
  },
  number: (value) => (Number.isFinite(value) ? value + 0 : null),
  flag: (value) => (value === true || value === 1 ? true : value === false || value === 0 ? false : null),
  object(value, { fields }) {
    const wantsArray = Object.values(fields).some(({ path }) => typeof path[0] === 'number')
    return (wantsArray ? Array.isArray(value) && value.length > 0 : isObject(value)) ? fieldsOf(value, fields) : null
  },
  items: (value, { each }) =>
    (Array.isArray(value) ? value : []).map((item) => fieldOf(item, each)).filter((item) => item !== null),
  entries: (value, { each }) =>
    Object.entries(isObject(value) ? value : {})
      .map(([key, member]) => [key.toWellFormed(), fieldOf(member, each)])
      .filter(([, member]) => member !== null)
      .sort(byKey),
}

const byKey = ([a], [b]) => (a < b ? -1 : Number(a > b))

function fieldOf(from, spec) {
  const holds = (at, step) => (typeof step === 'number' ? Array.isArray(at) : isObject(at)) && Object.hasOwn(at, step)
  const value = spec.path.reduce((at, step) => (holds(at, step) ? at[step] : undefined), from)
  return RULES[spec.kind](value, spec)
}

export function fieldsOf(value, fields) {
  return Object.fromEntries(Object.entries(fields).map(([name, spec]) => [name, fieldOf(value, spec)]))
}

function inKeyOrder(value, spec) {
  if (spec.kind === 'object') return value && comparable(value, spec.fields)
  if (spec.kind === 'items') return value.map((item) => inKeyOrder(item, spec.each))
  if (spec.kind === 'entries') return value.map(([key, member]) => [key, inKeyOrder(member, spec.each)]).sort(byKey)
  return value
}

/** Just the `fields` of a view, with entries sorted, since they come in no promised order. */
export function comparable(view, fields) {
  return Object.fromEntries(Object.entries(fields).map(([name, spec]) => [name, inKeyOrder(view[name], spec)]))
}

export function depthOf(json) {
  let depth = 0
  let deepest = 0
  for (const character of json.replace(/"(\\.|[^"\\])*"/g, '')) {
    if ('[{'.includes(character)) deepest = Math.max(deepest, ++depth)
    else if (']}'.includes(character)) depth--
  }
  return deepest
}
