/** Not `toLocaleString`, whose first call loads locale data for longer than a small run takes. */
export function withCommas(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',')
}

export function counted(count: number, noun: string): string {
  return `${withCommas(count)} ${noun}${count === 1 ? '' : 's'}`
}

/** A ping's text must not move the cursor or start a line of its own. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (control) => `\\u{${control.codePointAt(0)?.toString(16)}}`)
}

/** A path under a folder or an S3 prefix, as the user gave it. */
export function pathUnder(place: string, path: string): string {
  return `${place.replace(/[\\/]+$/, '')}/${path}`
}
