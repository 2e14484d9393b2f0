import { PingmillError } from '../util/errors.js'
import type { Cluster } from './cluster.js'
import { withAdvice } from './connection.js'
import { errorOfCode, isForbidden, isPassing, KafkaError } from './failures.js'

export const ADMIN_TIMEOUT_MS = 25_000
const DEFAULT_REPLICAS = 3
const ALREADY_EXISTS = 36
const INVALID_REPLICATION_FACTOR = 38
/** INVALID_CONFIG, INVALID_REQUEST and POLICY_VIOLATION: hosted clusters use all three for a setting that they forbid. */
const REFUSED_SETTING = [40, 42, 44]

type Settings = Readonly<Record<string, string | number>>

export interface TopicPlan {
  readonly name: string
  readonly partitions: number
  /** The topic is not created without these. */
  readonly config?: Settings
  /** Each of these is dropped, with a warning, if the brokers refuse it. */
  readonly advised?: Settings
}

export interface TopicError {
  readonly topic: string
  readonly errorCode: number
  readonly errorMessage?: string | null
}

/** Gives the errors that trying again cannot cure. A topic that exists is no error. */
async function request(
  cluster: Cluster,
  plans: readonly TopicPlan[],
  replicationFactor: number,
  validateOnly = false,
): Promise<TopicError[]> {
  const topics = plans.map(({ name, partitions, config, advised }) => ({
    topic: name,
    numPartitions: partitions,
    replicationFactor,
    configEntries: Object.entries({ ...advised, ...config }).map(([name, value]) => ({ name, value: String(value) })),
  }))
  const asked = { topics, validateOnly, timeout: ADMIN_TIMEOUT_MS }
  const { topicErrors } = await cluster.atController((link) =>
    link.call<{ topicErrors: TopicError[] }>('CreateTopics', asked, { unchecked: true }),
  )
  const errors = topicErrors.filter(({ errorCode }) => errorCode !== 0 && errorCode !== ALREADY_EXISTS)
  const passing = errors.map(({ errorCode }) => errorOfCode(errorCode)).find(isPassing)
  if (passing) throw passing
  return errors
}

/**
 * Three, or one for each broker if there are fewer. Metadata lists only the brokers that are up, so this asks the
 * controller, which under KRaft counts the others too. Under ZooKeeper they show only as replicas of other topics.
 */
async function defaultReplicas(cluster: Cluster, plan: TopicPlan): Promise<number> {
  const { brokers, brokerCount } = await cluster.layout()
  for (let replicas = DEFAULT_REPLICAS; replicas > 1; replicas--) {
    const [error] = await request(cluster, [{ ...plan, advised: {} }], replicas, true)
    if (error?.errorCode !== INVALID_REPLICATION_FACTOR) return replicas
    if (replicas <= brokerCount && brokers.length < replicas) {
      const message = `${plan.name} needs ${replicas} replicas, and only ${brokers.length} of ${brokerCount} brokers are up`
      throw new KafkaError(message, 'BROKER_NOT_AVAILABLE')
    }
  }
  return 1
}

/** A setting that the connection gives is required, since someone asked for it, but yields to the plan's own. */
function withGivenSettings(cluster: Cluster, plan: TopicPlan, replicas: number): TopicPlan {
  const { topicConfig = {}, onWarning } = cluster.connection
  const given = Object.entries(topicConfig)
  for (const [name, value] of given) {
    const required = plan.config?.[name]
    if (required === undefined || String(required) === value) continue
    onWarning?.(`the topic ${plan.name} needs ${name}=${required}, so it does not get ${name}=${value}`)
  }
  const advised = Object.entries({ 'min.insync.replicas': replicas > 2 ? 2 : 1, ...plan.advised })
  return {
    ...plan,
    config: { ...Object.fromEntries(given.filter(([, value]) => value !== '')), ...plan.config },
    advised: Object.fromEntries(advised.filter(([name]) => !Object.hasOwn(topicConfig, name))),
  }
}

/** Brokers do not say in any fixed form which setting they refuse, so each is validated in turn. */
async function createWithoutRefused(
  cluster: Cluster,
  plan: TopicPlan,
  replicas: number,
): Promise<TopicError | undefined> {
  let advised: Settings = {}
  const warnings: string[] = []
  for (const [name, value] of Object.entries(plan.advised ?? {})) {
    const tried = { ...advised, [name]: value }
    const [error] = await request(cluster, [{ ...plan, advised: tried }], replicas, true)
    if (error) warnings.push(`the topic ${plan.name} was made without ${name}=${value} (${reasonOf(error)})`)
    else advised = tried
  }
  const [error] = await request(cluster, [{ ...plan, advised }], replicas)
  if (!error) for (const warning of warnings) cluster.connection.onWarning?.(warning)
  return error
}

function reasonOf({ errorCode, errorMessage }: TopicError): string {
  return errorMessage || errorOfCode(errorCode).message
}

/** One attempt. */
export async function createTopics(cluster: Cluster, wanted: readonly TopicPlan[], given?: number): Promise<void> {
  const replicas = given ?? (await defaultReplicas(cluster, wanted[0]))
  const plans = wanted.map((plan) => withGivenSettings(cluster, plan, replicas))
  for (const first of await request(cluster, plans, replicas)) {
    const plan = plans.find(({ name }) => name === first.topic) as TopicPlan
    const error = REFUSED_SETTING.includes(first.errorCode)
      ? await createWithoutRefused(cluster, plan, replicas)
      : first
    if (!error) continue
    const cause = errorOfCode(error.errorCode, { right: 'Create', topic: plan.name })
    const message = `cannot create the topic ${plan.name} (${isForbidden(cause) ? cause.message : reasonOf(error)})`
    throw new PingmillError(withAdvice(message, cluster.connection.advice?.topic), { cause })
  }
}
