// The properties that each part of a topology may have.

export const KNOWN = {
  topology:
    'name reads fields period windows per state fold carryOver past tables dependsOn outputs whyIgnored builtIn givesWay storesNoContributions',
  table: 'kind name by sums tallies carried contributes reach spans value record schema description',
  output: 'name period reads dependsOn whenEmpty whyEmpty files',
}

/**
 * A copy that has every property, in one order, and so the hidden class of all others of its kind. The fold reads
 * these for each state, and V8 takes a slow path once it has met more than four classes.
 */
export function inOneShape<Part extends object>(kind: keyof typeof KNOWN, part: Part): Part {
  return Object.assign(Object.fromEntries(KNOWN[kind].split(' ').map((name) => [name, undefined])), part)
}
