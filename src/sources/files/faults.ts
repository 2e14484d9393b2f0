import { causeOf, DamagedData } from '../../util/errors.js'
import type { ByteSource } from './byte-source.js'

/** Why an input could not be read to its end. It is stored with the input's position. */
export interface Fault {
  /** Nothing was read from a file that is `not-pings`. With the others, pings are missing. */
  readonly kind: 'not-pings' | 'damaged' | 'unreadable'
  readonly what: string
}

/** A fault as the user is told of it. */
export interface InputProblem {
  readonly kind: Fault['kind']
  /** One line that names the input and says what to do. */
  readonly message: string
  readonly input: string
  readonly what: string
  /** Whether pings may be missing, so that the job must fail. */
  readonly losesData: boolean
}

/** Of what a file seems to be, the things that may well hold pings. Stored faults have only these words. */
const HOLDS_DATA = /compressed|archive|Parquet|Avro/

export function faultOf({ failure }: ByteSource): Fault | undefined {
  if (failure instanceof DamagedData) return { kind: 'damaged', what: failure.message }
  return failure ? { kind: 'unreadable', what: causeOf(failure) } : undefined
}

export function problemWith(name: string, { kind, what }: Fault, linesRead: number): InputProblem {
  const where = linesRead > 0 ? ` after line ${linesRead.toLocaleString('en-US')}` : ''
  const messages = {
    'not-pings': `${name} was not read as pings: it seems to be ${what}`,
    damaged: `${name} ${what}${where}; fetch the file again`,
    unreadable: `cannot read ${name}${where}: ${what}`,
  }
  return { kind, message: messages[kind], input: name, what, losesData: kind !== 'not-pings' || HOLDS_DATA.test(what) }
}
