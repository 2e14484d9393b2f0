import { existsSync, realpathSync } from 'node:fs'
import { resolve } from 'node:path'
import type { Settings } from '../../topologies/index.js'
import type { Topology } from '../api/topology.js'
import { metadataOf } from '../engine/metadata.js'
import { type Configuration, type Setting, shortDigest, topologySetting } from '../runtime/common/configuration.js'
import { isS3Url, withoutSecrets } from '../util/addresses.js'
import { limitsOf, type OutputOptions, type TableOptions } from './options.js'

const NOT_GIVEN = 'not given'

export function setting(decides: Setting['decides'], value: string | number | undefined): Setting {
  return { decides, value: String(value ?? NOT_GIVEN) }
}

/** A file is compared by what it holds, wherever it lies. */
export function fileSetting(decides: Setting['decides'], place: string | undefined, content: unknown): Setting {
  if (place === undefined) return setting(decides, undefined)
  const value = shortDigest(content)
  return { decides, value, shown: `${withoutSecrets(place)} (digest ${value})` }
}

/** What flags change in a built-in topology is named by those flags. */
function versionOf(topology: Topology): Setting {
  const { fields, outputs = [], builtIn } = topology
  const metadata = metadataOf(topology, null)
  const files = outputs.map(({ name, dependsOn }) => [name, dependsOn])
  return setting('tables', `version ${shortDigest(builtIn ? [metadata.shape, fields] : [metadata, fields, files])}`)
}

export function tableConfiguration(
  options: TableOptions,
  { source, app, localeChannels, minInstalls, allowedAddons, releases }: Settings,
  topologies: readonly Topology[],
): Configuration {
  const { maxRecordBytes, maxDepth, pingAt, gleanTable } = limitsOf(options)
  return {
    '--source': setting('tables', source),
    '--app': setting('tables', app),
    '--locale-channels': setting('tables', localeChannels.toSorted().join(',')),
    '--releases': fileSetting('tables', options.releases, releases),
    '--max-record-size': setting('tables', maxRecordBytes),
    '--max-depth': setting('tables', maxDepth),
    '--ping-at': setting('tables', pingAt?.join('.')),
    '--glean-table': setting('tables', gleanTable && `${gleanTable.namespace}.${gleanTable.type}`),
    '--amo': fileSetting('files', options.amo, allowedAddons && [...allowedAddons].sort()),
    '--min-installs': setting('files', minInstalls),
    ...Object.fromEntries(topologies.map((topology) => [topologySetting(topology.name), versionOf(topology)])),
  }
}

export function outputConfiguration({ out, s3Acl }: OutputOptions): Configuration {
  const places = [out].flat().map((place) => {
    if (isS3Url(place)) return withoutSecrets(place).replace(/\/+$/, '')
    return existsSync(place) ? realpathSync(place) : resolve(place)
  })
  return { '--out': setting('files', [...new Set(places)].sort().join(' and ')), '--s3-acl': setting('files', s3Acl) }
}

/** Empty without Kafka. */
export function kafkaConfiguration({
  brokers,
  registry,
  topic,
}: {
  brokers?: unknown
  registry?: string
  topic: string
}): Configuration {
  // One registry may have several addresses.
  return brokers ? { '--registry': setting('tables', registry && 'given'), '--topic': setting('tables', topic) } : {}
}
