import { counted } from '../../../util/text.js'
import type { DeadLetter, Status, Totals } from '../shapes.js'
import { type Child, el, region, type View } from './dom.js'
import { count, percent, size, time } from './format.js'
import { card, code, emptyNote, figures, grid, section } from './parts.js'

const KINDS_SHOWN = 3
const RECORDS = 'Every record that was read, by what became of it.'

function outcomes({ read, accepted, duplicates, ignored, rejected, rejectedBy, ignoredBy = {} }: Totals): Child {
  const reasons = Object.entries(rejectedBy).map(([reason, records]) => `${count(records)} ${reason}`)
  const kinds = Object.entries(ignoredBy)
    .sort((a, b) => b[1] - a[1])
    .slice(0, KINDS_SHOWN)
    .map(([kind, records]) => `${count(records)} ${kind}`)
  const lately = kinds.length > 0 ? ` Since this instance started: ${kinds.join(', ')}.` : ''
  return figures('facts', [
    ['Read', count(read)],
    ['Accepted', count(accepted)],
    ['Duplicates', count(duplicates)],
    ['Ignored', count(ignored), `No table reads them, or their client asked for deletion.${lately}`],
    ['Rejected', count(rejected), reasons.join(', ')],
  ])
}

function progress(status: Status): Child {
  const { watermark, heldBackBy, lagRecords, lagSeconds, restore, stateBytes, openWindows, refusedUploads } = status
  const refused = Object.values(refusedUploads).reduce((sum, uploads) => sum + uploads, 0)
  const closesAt = openWindows.at(0)?.closesAt
  const next = openWindows.flatMap((window) => (window.closesAt === closesAt ? [window.topology] : []))
  const closing = closesAt && `Next to close, at ${time(closesAt)}: ${next.join(', ')}.`
  return figures('facts', [
    ['Watermark', watermark ? time(watermark) : 'none yet', heldBackBy && `Held back by ${heldBackBy}.`],
    ['Lag', lagRecords > 0 ? `${counted(lagRecords, 'record')}, ${count(lagSeconds)} s` : 'caught up'],
    ...(restore ? [['Restored', percent(restore.done / (restore.total || 1))] as const] : []),
    ['State', size(stateBytes)],
    ['Open windows', count(openWindows.length), closing],
    ...(refused > 0 ? [['Refused uploads', count(refused), 'The log says why.'] as const] : []),
  ])
}

function letters(list: readonly DeadLetter[]): Child {
  if (list.length === 0) return emptyNote('None lately. ', code('pingmill dead-letters'), ' lists earlier ones.')
  const items = list.map(({ reason, origin, preview }) =>
    el('li', {}, el('b', {}, reason), ' ', el('span', { class: 'note' }, origin), el('samp', {}, preview || '(empty)')),
  )
  return el('ul', { class: 'letters', tabindex: '0', 'aria-label': 'Recent dead letters' }, items)
}

export function recordsSection(totals: Totals): HTMLElement {
  const records = card('Records', RECORDS, el('div', { id: 'outcomes' }, outcomes(totals)))
  return section('pipeline', 'Pipeline', null, grid('two', records))
}

export function pipelineSection(): View<{ status: Status; deadLetters: readonly DeadLetter[] }> {
  const counts = region(el('div', { id: 'outcomes' }), outcomes)
  const health = region(el('div', {}), progress)
  const recent = region(el('div', { id: 'dead-letters' }), letters)
  const cards = [
    card('Records', RECORDS, counts.element),
    card('Progress', 'How far the tables have come with the stored pings.', health.element),
    card('Recent dead letters', 'The latest rejected records, each with its reason.', recent.element),
  ]
  return {
    element: section('pipeline', 'Pipeline', null, grid('three', cards)),
    show({ status, deadLetters }): void {
      counts.show(status)
      health.show(status)
      recent.show(deadLetters)
    },
  }
}
