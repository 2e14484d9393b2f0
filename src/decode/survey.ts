// What the decoder notices beside each record's outcome, so that a job or a service can say what it did not understand.

import type { Envelope } from './envelope.js'
import { PathWatch, type SoughtPath } from './path-watch.js'
import type { PlanNode } from './plan.js'
import { isGzip, type Projection, withoutByteOrderMark } from './records.js'
import { TypeWatch, type WrongType } from './type-watch.js'

/** Of one batch of records. */
export interface Survey {
  /** The records that are pings, whatever became of them. */
  readonly recognised: number
  /** The JSON objects that are not. */
  readonly foreign: number
  /** The first record that is foreign or not JSON. `index` is the number that it was added under. */
  readonly first?: { readonly index: number; readonly what: string; readonly advice?: string; readonly origin?: string }
  /** Of each type of ping, those that went into blocks. */
  readonly types: readonly {
    readonly type: string
    readonly pings: number
    readonly wrong: readonly WrongType[]
    readonly sought: readonly SoughtPath[]
  }[]
}

/** What looks at each ping of one type that goes into a block. */
export interface Watches {
  readonly types: TypeWatch
  readonly paths: PathWatch
}

const KEYS_SHOWN = 8
const CHARACTERS_SHOWN = 40

/** A record's own words, made fit for a line of a log. */
export function printable(text: string): string {
  return text.slice(0, CHARACTERS_SHOWN).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, '?')
}

/** Logs and events of other programs have a `type` too. */
function isPing({ type, app, clientId, otherClientId, documentId, submitted }: Envelope): boolean {
  return type !== null && ((app ?? clientId ?? otherClientId) !== null || (documentId !== null && submitted !== null))
}

function describe(record: Uint8Array): string {
  if (isGzip(record)) return 'is gzip data that holds no ping'
  const text = new TextDecoder().decode(withoutByteOrderMark(record))
  try {
    const value: unknown = JSON.parse(text)
    if (typeof value === 'object' && value !== null && !Array.isArray(value)) {
      const keys = Object.keys(value)
      const shown = keys.slice(0, KEYS_SHOWN).map((key) => `"${printable(key)}"`)
      if (keys.length === 0) return 'is an empty JSON object'
      return `is a JSON object with the keys ${shown.join(', ')}${keys.length > KEYS_SHOWN ? ', ...' : ''}`
    }
  } catch {}
  return `is not a JSON object, and begins ${JSON.stringify(printable(text))}`
}

export function withOrigin(survey: Survey, originOf: (index: number) => string): Survey {
  return survey.first ? { ...survey, first: { ...survey.first, origin: originOf(survey.first.index) } } : survey
}

/** Makes the survey of each batch of one encoder. */
export class Surveyor {
  /** Whether the record that has just been added should be given to `describeFirst`. */
  wantsRecord = false
  readonly #watches = new Map<string, Watches>()
  #recognised = 0
  #foreign = 0
  #first: Survey['first']

  /** `readers` has a place for each projection, which is undefined if it does not read these pings. */
  watchesFor(type: string, readers: readonly (Projection | undefined)[], plan: PlanNode): Watches {
    const key = `${readers.map(Boolean)} ${type}`
    const wanted = readers.flatMap((reader) => (reader ? [reader.fields] : []))
    // The built-in tables read the paths of many versions of Firefox, so no input has them all.
    const ofUsers = readers.flatMap((reader) => (reader && !reader.builtIn ? [reader.fields] : []))
    const watches = this.#watches.get(key) ?? {
      types: new TypeWatch(type, wanted, plan),
      paths: new PathWatch(ofUsers, plan),
    }
    this.#watches.set(key, watches)
    return watches
  }

  meet(envelope: Envelope, isRead: boolean): void {
    if (isRead || isPing(envelope)) this.#recognised++
    else {
      this.#foreign++
      this.wantsRecord = this.#first === undefined
    }
  }

  meetUnnamedRow(index: number): void {
    this.#foreign++
    this.#first ??= { index, what: 'is a Glean row of an unknown BigQuery table', advice: '--glean-table names it' }
  }

  describeFirst(record: Uint8Array, index: number): void {
    this.#first ??= { index, what: describe(record) }
    this.wantsRecord = false
  }

  take(): Survey {
    const types = [...this.#watches.values()].map(({ types, paths }) => ({
      type: types.type,
      ...types.take(),
      sought: paths.sought,
    }))
    const survey = { recognised: this.#recognised, foreign: this.#foreign, first: this.#first, types }
    this.#recognised = 0
    this.#foreign = 0
    this.#first = undefined
    return survey
  }
}
