import type { DeadLetter, FileList, Overview, Status } from '../shapes.js'
import { ApiError, get, sentence } from './api.js'
import { el, region } from './dom.js'
import { filesSection } from './files-section.js'
import { percent } from './format.js'
import { header, linkSections } from './frame.js'
import { pipelineSection } from './pipeline-section.js'
import { recommenderCard } from './recommender-card.js'
import { service } from './source.js'
import { views } from './views.js'
import { welcome } from './welcome.js'

const REFRESH_MS = 2000
const SECONDS_THAT_ARE_BEHIND = 10

type State = readonly [tone: 'good' | 'busy' | 'bad', text: string]

function stateOf({ ready, restore, problems, lagSeconds }: Status): State {
  if (restore) return ['busy', `Restoring, ${percent(restore.done / (restore.total || 1))}`]
  if (!ready) return ['bad', 'Not taking pings']
  if (problems.length > 0) return ['bad', 'Needs attention']
  return lagSeconds > SECONDS_THAT_ARE_BEHIND ? ['busy', 'Catching up'] : ['good', 'Live']
}

/** The dashboard of a running service. A part that cannot be fetched keeps what it last showed. */
export function showDashboard(): void {
  const state = region(el('div', { role: 'status' }), ([tone, text]: State) =>
    el('span', { class: `state ${tone}` }, text),
  )
  const trouble = region(el('div', { role: 'alert' }), (lines: readonly string[]) =>
    lines.map((line) => el('p', { class: 'notice wrong' }, line)),
  )
  const greeting = region(el('div', { id: 'welcome', hidden: true }), welcome)
  const ofTables = views(service, recommenderCard())
  const files = filesSection('files/')
  const pipeline = pipelineSection()
  pipeline.element.hidden = true
  const parts = [trouble, greeting, ofTables, files, pipeline].map(({ element }) => element)
  document.body.append(header(state.element), el('main', {}, parts))

  async function showViews(status: Status): Promise<void> {
    const overview = await get<Overview>('views/overview')
    ofTables.element.hidden = status.accepted === 0 && overview.tables.length === 0
    greeting.element.hidden = !ofTables.element.hidden
    if (ofTables.element.hidden) greeting.show({ read: status.read })
    else await ofTables.show(overview)
  }

  async function showPipeline(status: Status): Promise<void> {
    pipeline.show({ status, ...(await get<{ deadLetters: DeadLetter[] }>('dead-letters')) })
    pipeline.element.hidden = false
  }

  async function refresh(): Promise<void> {
    try {
      const status = await get<Status>('status')
      state.show(stateOf(status))
      const outcomes = await Promise.allSettled([
        showViews(status),
        showPipeline(status),
        get<FileList>('views/files').then(files.show),
      ])
      const failures = outcomes.flatMap((each) => (each.status === 'rejected' ? [sentence(each.reason)] : []))
      trouble.show([...new Set([...status.problems, ...failures])])
      linkSections()
    } catch (error) {
      if (error instanceof ApiError && error.status === 401) return location.reload()
      state.show(['bad', 'No answer'])
      trouble.show([`${sentence(error)} These are the last figures that it gave.`])
    }
  }

  async function keepRefreshing(): Promise<void> {
    await refresh()
    // A hidden tab gets no animation frames, and so asks for nothing.
    setTimeout(() => requestAnimationFrame(keepRefreshing), REFRESH_MS)
  }
  void keepRefreshing()
}
