/** Keys from the enclosing object, joined by dots, or listed when one holds a dot. A number is a position in an array, from 0. Empty means the value itself. */
export type Path = string | number | readonly (string | number)[]

/** What to read at a path. Plain data, so that it can be sent to a decoding thread. */
export type FieldSpec = { readonly path: readonly (string | number)[] } & (
  | { readonly kind: 'text' | 'integer' | 'int32' | 'count' | 'number' | 'flag' | 'exists' }
  | { readonly kind: 'object'; readonly fields: Fields }
  | { readonly kind: 'entries' | 'items'; readonly each: FieldSpec }
)

/** A field that decodes to `Value`. A value of the wrong type is null and never costs the ping. */
export type Field<Value> = FieldSpec & { readonly decodesTo?: [Value] }

export type Fields = { readonly [name: string]: Field<unknown> }

export type ValuesOf<F extends Fields> = {
  readonly [Name in keyof F]: F[Name] extends Field<infer Value> ? Value : never
}

/** Whether the fields of a `field.object` are read from an array. */
export function areByPosition(fields: Fields): boolean {
  return Object.values(fields).some(({ path }) => typeof path[0] === 'number')
}

function keysOf(path: Path): FieldSpec['path'] {
  if (typeof path === 'number') return [path]
  if (typeof path !== 'string') return path
  return path === '' ? [] : path.split('.')
}

/** A string. Bytes that are not UTF-8, and lone surrogates, become U+FFFD. */
function text(path: Path = ''): Field<string | null> {
  return { kind: 'text', path: keysOf(path) }
}

/** A finite number cut toward zero, or a string of digits with an optional sign; null beyond 2^53. */
function integer(path: Path = ''): Field<number | null> {
  return { kind: 'integer', path: keysOf(path) }
}

/** As `integer`, but null beyond 32 bits. */
function int32(path: Path = ''): Field<number | null> {
  return { kind: 'int32', path: keysOf(path) }
}

/** As `integer`, but one beyond 2^53 is held at ±2^53, so that an overflow can be told from a missing value. */
function count(path: Path = ''): Field<number | null> {
  return { kind: 'count', path: keysOf(path) }
}

/** A finite number. */
function number(path: Path = ''): Field<number | null> {
  return { kind: 'number', path: keysOf(path) }
}

/** `true`, `false`, `1` or `0`. */
function flag(path: Path = ''): Field<boolean | null> {
  return { kind: 'flag', path: keysOf(path) }
}

/** Whether there is any value, even null. It tells an empty list from a missing one. */
function exists(path: Path): Field<boolean> {
  return { kind: 'exists', path: keysOf(path) }
}

/** Some fields of the object at `path`, or null if no object is there. Fields that start with a position are of an array, and it is null if that is empty. */
function object<F extends Fields>(path: Path, fields: F): Field<ValuesOf<F> | null> {
  return { kind: 'object', path: keysOf(path), fields }
}

/** Each key of an object with its value, in no promised order. Those that decode to null are left out. */
function entries<Value>(path: Path, each: Field<Value>): Field<readonly (readonly [string, NonNullable<Value>])[]> {
  return { kind: 'entries', path: keysOf(path), each }
}

/** Each item of an array. Those that decode to null are left out. */
function items<Value>(path: Path, each: Field<Value>): Field<readonly NonNullable<Value>[]> {
  return { kind: 'items', path: keysOf(path), each }
}

export const field = { text, integer, int32, count, number, flag, exists, object, entries, items }
