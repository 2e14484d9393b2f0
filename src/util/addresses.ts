// An address may hold a password, and people write one as it is, with any "/", "?", "#" or "@" that it has.

/** Up to the last "@", if that is in the host's part or follows a colon there. A Windows drive is no user. */
const CREDENTIALS = /^(\s*[a-z][\w+.-]+:\/\/|(?![a-z]:[\\/])(?=[^/\\]*:(?!\/\/)))(?:[^/]*:.*|[^/]*)@/is

/** An address as a message may show it: with no user or password, and no query, which may be a signature. */
export function withoutSecrets(address: string): string {
  const [credentials = '', scheme = ''] = CREDENTIALS.exec(address) ?? []
  const rest = scheme + address.slice(credentials.length)
  if (!/^\s*https?:\/\//i.test(address)) return rest
  // That "@" may be in a query, and then what follows it is too.
  return credentials.includes('?') && /[=&]/.test(rest) ? `${scheme}...` : rest.replace(/\?.*/s, '')
}

export function isS3Url(address: string): boolean {
  return /^s3:\/\//i.test(address)
}

function escapedOnce(text: string): string {
  try {
    return encodeURIComponent(decodeURIComponent(text))
  } catch {
    return encodeURIComponent(text)
  }
}

/** An http(s) URL, if the text is one. After `host:port/`, an "@" is taken to be in the path, as the standard has it. */
export function httpUrlOf(text: string): URL | undefined {
  const url = text.replace(
    /^(https?:\/\/)([^:/[]*):(?!\d+\/)(.*)@/is,
    (_, scheme, user, password) => `${scheme}${escapedOnce(user)}:${escapedOnce(password)}@`,
  )
  return /^https?:\/\//i.test(url) && URL.canParse(url) ? new URL(url) : undefined
}
