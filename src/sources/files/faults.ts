/** Why an input could not be read to its end. */
export interface Fault {
  /** Nothing was read from a file that is `not-pings`. With the others, pings are missing, and a run should fail. */
  readonly kind: 'not-pings' | 'damaged' | 'unreadable'
  readonly what: string
}

export interface InputProblem {
  readonly kind: Fault['kind']
  /** One line that names the input and says what to do. */
  readonly message: string
}

export function problemWith(name: string, { kind, what }: Fault, linesRead: number): InputProblem {
  const where = linesRead > 0 ? ` after line ${linesRead.toLocaleString('en-US')}` : ''
  const messages = {
    'not-pings': `${name} was not read as pings: it seems to be ${what}`,
    damaged: `${name} ${what}${where}; fetch the file again`,
    unreadable: `cannot read ${name}${where}: ${what}`,
  }
  return { kind, message: messages[kind] }
}
