// It imports nothing, so that the command line can list the sources without loading the API.

/** A desktop profile sends both families of ping under unrelated client ids, so the tables read only one. */
export const SOURCES = ['legacy', 'glean'] as const
export type Source = (typeof SOURCES)[number]

/** Which pings stand for Firefox desktop. */
export interface DesktopSettings {
  readonly source: Source
  /** The `application.name` of legacy pings. */
  readonly app: string
}
