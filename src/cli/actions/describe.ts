import type { PingKind } from '../../api/ping.js'
import type { Table } from '../../api/table.js'
import { MICROS_PER_DAY } from '../../api/time.js'
import type { Output, Topology } from '../../api/topology.js'
import { loadLibrary } from '../../run.js'
import type { KeyFormat } from '../../runtime/kafka/table-keys.js'
import type { TableOptions } from '../../setup/options.js'
import { loadTopologies } from '../../setup/topologies.js'

/** The names of the topics that the flow has on Kafka. */
interface FlowNames {
  readonly appId: string
  readonly topic: string
}

interface DescribeFlags extends TableOptions, FlowNames {
  readonly format: 'text' | 'mermaid' | 'schemas'
  readonly keyFormat?: KeyFormat
}

function kindText({ type, app, exceptApp, format }: PingKind): string {
  const from = app ?? (exceptApp && `any but ${exceptApp}`)
  return `${format === 'glean' ? 'Glean ' : ''}${type}${from === undefined ? '' : ` from ${from}`}`
}

function storeText({ per = 'client', period, carryOver }: Topology): string {
  const carried = carryOver ? `, carried over ${carryOver.windows} ${period.unit}s` : ''
  return `a state for each ${per} and ${period.unit}${carried}`
}

function keyText(table: Table, { period, per }: Topology): string {
  if (table.kind === 'group') return [period.unit, ...table.by].join(', ')
  return ['client_id', ...(table.carried ? [] : [period.unit]), ...(per === 'ping' ? ['document_id'] : [])].join(', ')
}

function scheduleText({ period }: Output): string {
  const openFor = period.closeOf(0) / MICROS_PER_DAY - period.days
  return openFor === 0 ? `as each ${period.unit} ends` : `${openFor} days after each ${period.unit} ends`
}

function flowAsText(topologies: readonly Topology[], { appId, topic }: FlowNames): string {
  const sections = topologies.map((topology) => [
    topology.name,
    `  reads  ${topology.reads.map(kindText).join('; ')}`,
    `  store  ${storeText(topology)}`,
    ...topology.tables.map((table) => `  topic  ${appId}.${table.name} (${keyText(table, topology)})`),
    ...(topology.outputs ?? []).map(
      (output) =>
        `  files  ${output.name}, ${scheduleText(output)}, from ${output.reads.map(({ name }) => name).join(' and ')}`,
    ),
  ])
  const stages = [
    `${topic} -> decode -> ${appId}.by-client -> dedupe and fold -> ${appId}.deltas -> roll up -> topics -> files`,
    `Rejected records go to ${appId}.dead-letters. Without Kafka the same stages run in one process.`,
  ]
  return [stages, ...sections].map((lines) => lines.join('\n')).join('\n\n')
}

function flowAsMermaid(topologies: readonly Topology[], { appId, topic }: FlowNames): string {
  const label = (text: string): string => `"${text.replace(/[^\w .,:-]/g, (mark) => `#${mark.codePointAt(0)};`)}"`
  const lines = [
    `pings([${label(topic)}]) --> decode[decode]`,
    `decode --> dead([${label(`${appId}.dead-letters`)}])`,
    `decode --> byClient([${label(`${appId}.by-client`)}]) --> dedupe[(dedupe)]`,
  ]
  for (const [at, topology] of topologies.entries()) {
    const store = `store${at}`
    const tableId = (table: Table): string => `${store}table${topology.tables.indexOf(table)}`
    lines.push(`dedupe -- ${label(topology.reads.map(kindText).join(', '))} --> ${store}[(${label(topology.name)})]`)
    for (const table of topology.tables) {
      lines.push(
        `${store} ${table.kind === 'group' ? '-- roll up -->' : '-->'} ${tableId(table)}([${label(`${appId}.${table.name}`)}])`,
      )
    }
    for (const [index, output] of (topology.outputs ?? []).entries()) {
      const files = `${store}files${index}`
      lines.push(
        `${files}[/${label(`${output.name} files`)}/]`,
        ...output.reads.map((table) => `${tableId(table)} --> ${files}`),
      )
    }
  }
  return ['flowchart LR', ...lines].join('\n  ')
}

async function printSchemas(topologies: readonly Topology[], { appId, keyFormat }: DescribeFlags): Promise<void> {
  const [{ subjectsOf }, { TopicNames }] = await Promise.all([
    import('../../runtime/kafka/table-schemas.js'),
    import('../../runtime/kafka/topics.js'),
  ])
  for (const { subject, schema } of subjectsOf(new TopicNames(appId), topologies, keyFormat))
    console.log(JSON.stringify({ subject, schema: JSON.stringify(schema) }))
}

export async function describeCommand(flags: DescribeFlags): Promise<void> {
  const { topologies } = await loadTopologies(flags, loadLibrary)
  if (flags.format === 'schemas') return printSchemas(topologies, flags)
  console.log((flags.format === 'mermaid' ? flowAsMermaid : flowAsText)(topologies, flags))
}
