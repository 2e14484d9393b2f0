import { UsageError } from '../../util/errors.js'

const OWN = [
  'by-client',
  'deltas',
  'fold-changelog',
  'roll-up-changelog',
  'progress',
  'catalog',
  'windows',
  'dead-letters',
]

/** The names that an application takes on a cluster. Its consumer group is named `appId`. */
export class TopicNames {
  readonly appId: string
  readonly byClient: string
  readonly deltas: string
  readonly foldChangelog: string
  readonly rollUpChangelog: string
  readonly progress: string
  readonly catalog: string
  readonly windows: string
  readonly deadLetters: string

  constructor(appId: string) {
    this.appId = appId
    this.byClient = `${appId}.by-client`
    this.deltas = `${appId}.deltas`
    this.foldChangelog = `${appId}.fold-changelog`
    this.rollUpChangelog = `${appId}.roll-up-changelog`
    this.progress = `${appId}.progress`
    this.catalog = `${appId}.catalog`
    this.windows = `${appId}.windows`
    this.deadLetters = `${appId}.dead-letters`
  }

  /** All but the tables' topics. */
  get own(): string[] {
    return OWN.map((name) => `${this.appId}.${name}`)
  }

  table(name: string): string {
    if (OWN.includes(name)) throw new UsageError(`a table cannot be named ${name} on Kafka; give it another name`)
    return `${this.appId}.${name}`
  }
}
