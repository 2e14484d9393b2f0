/** An answer other than 200. */
export class ApiError extends Error {
  readonly status: number
  /** For an unknown add-on, names that the model knows. */
  readonly nearest: readonly string[]

  constructor(status: number, { error, nearest = [] }: { error?: string; nearest?: readonly string[] }) {
    super(error ?? `the service answered ${status}`)
    this.status = status
    this.nearest = nearest
  }
}

const TIMEOUT_MS = 60_000

/** The address is relative, so that the page works under a proxy's prefix. */
export async function ask(route: string, parameters?: URLSearchParams): Promise<Response> {
  const response = await fetch(`api/${route}?${parameters ?? ''}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
  if (!response.ok) throw new ApiError(response.status, await response.json().catch(() => ({})))
  return response
}

export async function get<Answer>(route: string, parameters?: URLSearchParams): Promise<Answer> {
  return (await ask(route, parameters)).json()
}

/** The failure of a request, as a sentence for the page. */
export function sentence(error: unknown): string {
  const text = error instanceof ApiError ? error.message : 'the service does not answer'
  return `${text[0].toUpperCase()}${text.slice(1)}.`
}
