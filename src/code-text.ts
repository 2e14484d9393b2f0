/** A name as the key of an object literal in generated code, where a plain `"__proto__"` would set the prototype. */
export function propertyKey(name: string): string {
  return name === '__proto__' ? '["__proto__"]' : JSON.stringify(name)
}
