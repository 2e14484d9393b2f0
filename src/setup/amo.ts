// The add-ons that `--amo` allows, from a dump of addons.mozilla.org or the answers of its API.
import { isObject, type JsonObject } from '../decode/json-values.js'
import { fetchS3 } from '../sinks/destination.js'
import { readJsonDocument } from '../sources/files/reference-file.js'
import { httpUrlOf, withoutSecrets } from '../util/addresses.js'
import { PingmillError } from '../util/errors.js'
import { withCommas } from '../util/text.js'

interface Page extends JsonObject {
  readonly results: readonly unknown[]
}

/** Several times what AMO's search will give. */
const MOST_PAGES = 10_000

const isPage = (value: unknown): value is Page => isObject(value) && Array.isArray(value.results)
const isTrue = (flag: unknown): boolean => flag === true || flag === 1 || flag === 'true'

/** Up to v4 a version has `files`, each with a flag. In v5 it has one `file`, and every add-on is a WebExtension. */
function isWebExtension({ current_version: version }: JsonObject): boolean {
  if (!isObject(version)) return false
  if (Array.isArray(version.files)) return version.files.some((file) => isObject(file) && isTrue(file.is_webextension))
  return isObject(version.file) && isTrue(version.file.is_webextension ?? true)
}

/** The pages and add-ons in a document, which is one of them, or a list or an object of them. */
function partsOf(document: unknown): JsonObject[] {
  if (Array.isArray(document)) return document.filter(isObject)
  if (!isObject(document)) return []
  return isPage(document) || typeof document.guid === 'string' ? [document] : Object.values(document).filter(isObject)
}

/** A saved page leads nowhere, and a server's page only to that server. */
function nextAfter(document: unknown, location: string): string | undefined {
  const url = httpUrlOf(location)
  if (!url || !isPage(document) || typeof document.next !== 'string' || !URL.canParse(document.next, url.href)) {
    return undefined
  }
  const next = new URL(document.next, url)
  return next.origin === url.origin ? next.href : undefined
}

/** The ids of the WebExtensions at `location`. `notify` is told if it has only some pages of a search. */
export async function readAllowedAddons(location: string, notify: (notice: string) => void): Promise<Set<string>> {
  const allowed = new Set<string>()
  const listed = new Set<unknown>()
  const visited = new Set<string>()
  let entries = 0
  let found = 0
  for (let next: string | undefined = location; next && !visited.has(next) && visited.size < MOST_PAGES; ) {
    visited.add(next)
    const document = await readJsonDocument(next, 'the --amo file', { fetchS3, mayBeSeveral: true })
    for (const part of partsOf(document)) {
      if (isPage(part)) found = Math.max(found, Number(part.count) || 0)
      for (const addon of isPage(part) ? part.results.filter(isObject) : [part]) {
        entries++
        listed.add(addon.guid)
        if (typeof addon.guid === 'string' && isWebExtension(addon)) allowed.add(addon.guid)
      }
    }
    next = nextAfter(document, next)
  }

  const name = `--amo ${withoutSecrets(location)}`
  if (allowed.size === 0) {
    throw new PingmillError(
      `${name} allows no add-on: none of its ${entries} entries has a guid and either current_version.file, or a file in current_version.files whose is_webextension is true`,
    )
  }
  if (listed.size < found) {
    const [some, all] = [listed.size, found].map(withCommas)
    notify(`${name} has only ${some} of the ${all} add-ons that its search found, and no other add-on counts.`)
  }
  return allowed
}
