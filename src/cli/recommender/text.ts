import type { Recommendation, Report } from '../../apps/recommender/index.js'
import { aligned } from '../columns.js'
import { printable, withCommas } from '../wording.js'

function scoreLines({ evaluation, method, lambda, easeLambda }: Report): string[] {
  if (!evaluation) return []
  const servedLambda = method === 'ease' ? easeLambda : lambda
  const rows = evaluation.scores.map((score) => [
    score.method === method && (score.lambda ?? servedLambda) === servedLambda ? '*' : ' ',
    score.method,
    String(score.lambda ?? '-'),
    ...[score.rmse, score.recall, score.ndcg].map((figure) => figure?.toFixed(4) ?? '-'),
  ])
  return [
    `Scored on ${evaluation.folds} of the ten 90/10 splits of ${withCommas(evaluation.clients)} clients:`,
    ...aligned([[' ', 'method', 'lambda', 'RMSE', 'recall@10', 'NDCG@10'], ...rows], (column) => column > 1),
  ]
}

export function describeTraining(report: Report): string {
  const { recommendable, rare, sideLoaded, excluded, notAllowed } = report.addons
  const leftOut = Object.entries({
    [`with fewer than ${report.minClients} users`]: rare,
    'mostly side-loaded': sideLoaded,
    excluded,
    'not allowed by --amo': notAllowed,
  }).flatMap(([why, count]) => (count > 0 ? `${withCommas(count)} ${why}` : []))
  return [
    `Read ${withCommas(report.clients)} client profiles, and learned from ${withCommas(report.fittedClients)} with add-ons.`,
    `Add-ons to recommend: ${withCommas(recommendable)}${leftOut.length > 0 ? `. Left out: ${leftOut.join(', ')}` : ''}.`,
    ...scoreLines(report),
    `Serving ${report.method}. TAAR's files hold ALS with lambda ${report.lambda}.`,
  ].join('\n')
}

/** Needs at least one. */
export function describeRecommendations(recommendations: readonly Recommendation[]): string {
  const rows = recommendations.map(({ id, name, reason }, place) => [`${place + 1}.`, name, reason, id].map(printable))
  return aligned(rows, (column) => column === 0).join('\n')
}
